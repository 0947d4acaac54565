"""FHIR R4 JSON, cut down to the elements that are read.

Each resource is reduced as soon as it is parsed, so a large bundle is never in memory whole.
Nothing is assumed of a resource's shape: an element of the wrong type counts as absent.
"""

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

from app.imports.files.json_tables import json_values
from app.imports.files.sheet import unreadable
from app.imports.findings import as_name, refuse_past_row_limit
from app.parsing.text import tidy

T = TypeVar("T")
DELETED = "deleted"
LOOKED_UP, ADMINISTRATION = ("Patient", "ResearchSubject", "Medication"), "MedicationAdministration"
_KINDS = {kind.lower(): kind for kind in ("Bundle", "Observation", ADMINISTRATION, *LOOKED_UP)}
_LOINC_SYSTEM = re.compile(r"loinc|2\.16\.840\.1\.113883\.6\.1$|^$", re.I)
_READ_OR_HARMLESS = re.compile(
    r"resourceType|id|meta|text|language|contained|extension|modifierExtension|identifier|status"
    r"|code|category|subject|encounter|context|(effective|occurr?ence|value|medication|_).*|issued"
    r"|recorded|performer|practitioner|basedOn|partOf|request|prescription|device|method|component"
    r"|interpretation|referenceRange|hasMember|bodySite|dosage|reasonCode|reasonReference|reason"
    r"|dataAbsentReason|specimen|instantiates.*|supportingInformation|eventHistory"
)
_shared: Callable[[T], T] = lru_cache(maxsize=4096, typed=True)(lambda value: value)
"""Returns one copy of a value that many resources repeat."""


class Concept(NamedTuple):
    loinc: tuple[str, ...] = ()
    names: tuple[str, ...] = ()


class Reference(NamedTuple):
    target: str = ""
    identifier: str = ""


class Result(NamedTuple):
    concept: Concept
    value: str | float
    units: tuple[str, ...]
    """The coded unit, then the one for display."""


@dataclass(slots=True)
class FhirResource:
    kind: str
    id: str
    subject: Reference
    version: str = ""
    status: str = ""
    is_modified: bool = False
    start: str = ""
    end: str = ""
    results: tuple[Result, ...] = ()
    medication: str = ""
    """The reference, where the drug is not named in place."""
    identifiers: tuple[tuple[str, str], ...] = ()
    remarks: tuple[tuple[str, str], ...] = ()
    """Each element that is neither read nor known to be harmless, with its text."""
    study: str = ""
    died: str = ""
    url: str = ""
    has_next_page: bool = False
    children: "tuple[FhirResource, ...]" = ()
    """A bundle's entries, or another resource's contained ones."""


def parse_resources(text: str) -> Iterator[FhirResource]:
    """Yield each resource of a bundle, an array or NDJSON. A bundle precedes its entries."""
    decoder = json.JSONDecoder(object_hook=_reduce, parse_int=float, strict=False)
    # Counted before parsing, so that the refusal is quick. One may be the bundle itself.
    refuse_past_row_limit(text.count('"resourceType"') - 1)
    count = 0
    for value in json_values(text, decoder):
        for item in value if isinstance(value, list) else [value]:
            if not isinstance(item, FhirResource):
                raise unreadable("This JSON is not FHIR: something in it has no resourceType.")
            for resource in _unbundled(item):
                refuse_past_row_limit(count := count + 1)
                yield resource


def _unbundled(resource: FhirResource) -> Iterator[FhirResource]:
    yield resource
    if resource.kind == "Bundle":
        for entry in resource.children:
            yield from _unbundled(entry)


def _reduce(data: dict[str, Any]) -> Any:
    if "resourceType" not in data:
        return data
    resource = FhirResource(
        kind=_kind(_text(data, "resourceType")),
        id=_text(data, "id"),
        version=_text(data, "meta", "versionId"),
        status=_shared(_text(data, "status").lower()),
        is_modified=bool(data.get("modifierExtension")),
        subject=_reference(data.get("subject") or data.get("individual")),
        start=_text(data, "effectiveDateTime")
        or _text(data, "effectiveInstant")
        or _text(data, "effectivePeriod", "start")
        or _text(data, "effectiveTimeDateTime")
        or _text(data, "occurenceDateTime"),
        end=_text(data, "effectivePeriod", "end"),
        children=tuple(r for r in _list(data, "contained") if isinstance(r, FhirResource)),
    )
    if resource.kind == "Bundle":
        resource.children = tuple(map(_entry, _list(data, "entry")))
        resource.has_next_page = any(_text(x, "relation") == "next" for x in _list(data, "link"))
    elif resource.kind in ("Observation", "Medication"):
        resource.results = tuple(map(_result, [data, *_list(data, "component")]))
        resource.remarks = _remarks(data)
    elif resource.kind == ADMINISTRATION:
        drug = _concept(data.get("medicationCodeableConcept") or _at(data, "medication", "concept"))
        drug = drug._replace(names=drug.names or _texts(data.get("medicationReference"), "display"))
        resource.results = (Result(drug, *_quantity(_at(data, "dosage", "dose"))),)
        resource.medication = _text(data, "medicationReference", "reference")
        resource.remarks = _remarks(data)
    elif resource.kind in ("Patient", "ResearchSubject"):
        pairs = ((_text(x, "system"), _text(x, "value")) for x in _list(data, "identifier"))
        resource.identifiers = tuple(pair for pair in pairs if pair[1])
        resource.study = _words(data.get("study")) or _text(data, "study", "reference")
        is_dead = data.get("deceasedBoolean") is True
        resource.died = _text(data, "deceasedDateTime") or ("yes" if is_dead else "")
    return resource


def _remarks(data: dict[str, Any]) -> tuple[tuple[str, str], ...]:
    remarks = [(key, _words(data[key]) or "(present)") for key in _unread(tuple(data)) if data[key]]
    if specimen := _text(data, "specimen", "display"):
        remarks.append(("specimen", specimen))
    return _shared(tuple(remarks))


@lru_cache(maxsize=256)
def _unread(keys: tuple[str, ...]) -> list[str]:
    return [key for key in keys if not _READ_OR_HARMLESS.fullmatch(key)]


def _words(element: Any) -> str:
    """Return what an element of any type says to a reader."""
    first = element[0] if isinstance(element, list) and element else element
    if isinstance(first, dict | list):
        parts = element if isinstance(element, list) else [element]
        texts = (_texts(part, "text", "display") or _concept(part).names for part in parts)
        return "; ".join(text[0] for text in texts if text)
    return "" if first is None else str(first)


@lru_cache(maxsize=256)
def _kind(written: str) -> str:
    kind = as_name(tidy(written))
    return _KINDS.get(kind.lower().rstrip("."), kind)


def _entry(entry: Any) -> FhirResource:
    resource = _at(entry, "resource")
    if _text(entry, "request", "method").upper() == "DELETE":
        address = _text(entry, "request", "url").partition("/_history")[0].split("/")
        kind, id_ = ["", *address][-2:]
        return FhirResource(_kind(kind), id_, Reference(), status=DELETED)
    if not isinstance(resource, FhirResource):
        return FhirResource("", "", Reference())
    resource.url = _text(entry, "fullUrl")
    return resource


def _result(data: Any) -> Result:
    value, units = _quantity(_at(data, "valueQuantity"))
    if value == "":
        value = _text(data, "valueInteger") or _text(data, "valueString")
    return Result(_concept(_at(data, "code")), value, units)


def _quantity(data: Any) -> tuple[str | float, tuple[str, ...]]:
    value, comparator = _at(data, "value"), _text(data, "comparator")
    if comparator or not isinstance(value, float):
        value = comparator + _text(data, "value")
    return value, _shared(_texts(data, "code", "unit"))


def _concept(data: Any) -> Concept:
    loinc, names = [], list(_texts(data, "text"))
    for coding in _list(data, "coding"):
        is_loinc = _LOINC_SYSTEM.search(_text(coding, "system"))
        if is_loinc and re.fullmatch(r"\d+-\d", code := _text(coding, "code")):
            loinc.append(code)
        names += _texts(coding, "display", "code")
    return _shared(Concept(tuple(loinc), tuple(names)))


def _reference(data: Any) -> Reference:
    return _shared(Reference(_text(data, "reference"), _text(data, "identifier", "value")))


def _at(data: Any, *path: str) -> Any:
    for key in path:
        data = data.get(key) if isinstance(data, dict) else None
    return data


def _text(data: Any, *path: str) -> str:
    value = _at(data, *path)
    if isinstance(value, float):
        return f"{value:.15g}"
    return value.strip() if isinstance(value, str) else ""


def _texts(data: Any, *keys: str) -> tuple[str, ...]:
    return tuple(text for key in keys if (text := _text(data, key)))


def _list(data: Any, key: str) -> list[Any]:
    value = _at(data, key)
    return value if isinstance(value, list) else [] if value is None else [value]
