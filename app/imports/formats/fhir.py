"""FHIR R4: counts and weights from Observation, injections from MedicationAdministration."""

import re
from collections import defaultdict
from dataclasses import replace
from functools import cache

from app.imports.files.sheet import unreadable
from app.imports.findings import NO_DOSE, SPANS_DAYS, Extraction, Finding, Source, as_name
from app.imports.formats import fhir_resources as fhir
from app.imports.formats.fhir_resources import DELETED, Concept, FhirResource, Reference, Result
from app.imports.formats.named_rows import pass_over, settle_name
from app.imports.formats.scan import Aside, Scan
from app.imports.vocabulary import names
from app.imports.vocabulary.headings import topic_of
from app.imports.vocabulary.names import Meaning
from app.parsing import units
from app.parsing.text import quoted, quoted_list

_DID_NOT_HAPPEN = ("entered-in-error", "cancelled", "registered", "not-done")
_LEFT = ("withdrawn", "off-study")
_MOST_REMARKS = 50
_REVISED = ("amended", "corrected", "entered-in-error")
"""What a result becomes after it is final, in order."""
_USABLE = {
    "Observation": ("final", "amended", "corrected", "preliminary", "unknown", ""),
    fhir.ADMINISTRATION: ("completed",),
}
_PATIENT = re.compile(r"(?:^|/)Patient/([^/?]+)(?:/_history/[^/]+)?$|^Patient\?identifier=(.+)")
_NOT_A_PATIENT = re.compile(r"(?:^|/)(?:Group|Device|Location)[/?]")
_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.I)


def read_fhir(text: str, found: Extraction) -> None:
    found.formats["FHIR R4"] = None
    resources = list(fhir.parse_resources(text))
    if any(resource.has_next_page for resource in resources):
        found.note("This bundle is one page of several. Import the other pages too.")
    _Reader(resources, found).read([r for r in resources if r.kind != "Bundle"])


class _Reader:
    def __init__(self, resources: list[FhirResource], found: Extraction) -> None:
        self.found = found
        self.by_address = {
            address: resource
            for resource in resources
            if resource.kind in fhir.LOOKED_UP
            for address in (resource.url, resource.id and f"{resource.kind}/{resource.id}")
            if address
        }
        self.trial_ids: dict[int, dict[str, str]] = defaultdict(dict)
        for r in resources:
            if r.kind == "ResearchSubject" and r.identifiers and self._resolve(r.subject.target):
                ids = self.trial_ids[id(self._resolve(r.subject.target))]
                ids[as_name(f"ResearchSubject {r.study or len(ids) + 1}")] = r.identifiers[0][1]
        self.deleted = {(r.kind, r.id) for r in resources if r.status == DELETED}
        self.present = {(r.kind, r.id) for r in resources if self.deleted and r.status != DELETED}
        self.remarks = sorted({name for r in resources for name, _ in r.remarks})
        if len(self.remarks) > _MOST_REMARKS:
            raise unreadable("These resources have too many elements that FHIR does not define.")
        asides = [Aside(index, as_name(n), topic_of(n)) for index, n in enumerate(self.remarks)]
        self.scan = Scan(found, asides)
        self.newest: dict[tuple[str, str], tuple[int, int]] = {}
        for resource in resources:
            if resource.id and (recency := _recency(resource)) > (0, 0):
                key = resource.kind, resource.id
                self.newest[key] = max(self.newest.get(key, recency), recency)
        self.subject_of = cache(self._subject_of)
        self.source_of = cache(self._source_of)

    def read(self, resources: list[FhirResource]) -> None:
        for number, resource in enumerate(resources, 1):
            if resource.status == DELETED:
                if resource.kind in _USABLE and (resource.kind, resource.id) not in self.present:
                    message = (
                        f"{quoted(resource.id)} is deleted, but the file does not say what it was. "
                        "If it was imported earlier, void it in the patient's record."
                    )
                    self.found.notice("refused", message, "", "request", number)
            elif resource.kind in _USABLE:
                self._read_resource(number, resource)
            elif resource.died or (resource.kind == "ResearchSubject" and resource.status in _LEFT):
                self._read_ending(number, resource)
            elif resource.kind not in fhir.LOOKED_UP:
                reason = f"{quoted(resource.kind)} is not a result or an injection given."
                self.found.notice("skipped", reason, "", "resourceType", number)
        self.scan.finish()

    def _read_ending(self, number: int, resource: FhirResource) -> None:
        if resource.died:
            if subject := self._id_of(resource, Reference()):
                self.found.find_ending("died", "", "deceased", number, subject, resource.died)
        # The patient may have withdrawn from another study than ours.
        elif (subject := self._subject(resource)) and (
            subject in dict(resource.identifiers).values()
            or len(self.trial_ids[id(self._resolve(resource.subject.target))]) < 2
        ):
            self.found.find_ending("withdrawn", "", "status", number, subject)

    def _read_resource(self, number: int, resource: FhirResource) -> None:
        results = [self._with_drug(resource, result) for result in resource.results]
        sources = [self.source_of(resource.kind, result.concept) for result in results]
        if not any(isinstance(source, Source) for source in sources):
            element = "medication" if resource.kind == fhir.ADMINISTRATION else "code"
            pass_over(self.found, str(sources[0]), "", element, number)
        for source, result in zip(sources, results, strict=True):
            if not isinstance(source, Source) or (subject := self._subject(resource)) is None:
                continue
            known = [unit for unit in result.units if names.is_unit_of(source.quantity, unit)]
            unit = next(iter(known or result.units), "")
            finding = Finding(source, number, subject, resource.start, result.value, unit)
            if len(set(map(units.sizes, known))) > 1:
                self.found.refuse(finding, "Its coded unit and its written unit differ.")
            else:
                self._judge(finding, resource)

    def _judge(self, finding: Finding, resource: FhirResource) -> None:
        found, status = self.found, resource.status
        if (resource.kind, resource.id) in self.deleted:
            found.skip(finding, "The file deletes this resource.", "request")
            found.retracted.append((finding, DELETED))
        elif _recency(resource) < self.newest.get((resource.kind, resource.id), (0, 0)):
            found.skip(finding, "The file has a later version of this resource.", "meta.versionId")
            found.retracted.append((finding, "replaced by a later version"))
        elif status in _DID_NOT_HAPPEN:
            found.skip(finding, f"Its status is {quoted(status)}.", "status")
            if status != "registered":
                found.retracted.append((finding, status))
        elif status not in _USABLE[resource.kind]:
            found.refuse(finding, f"The status {quoted(status)} leaves this in doubt.", "status")
        elif resource.is_modified:
            message = "An extension changes the meaning of this resource in an unknown way."
            found.refuse(finding, message, "modifierExtension")
        elif resource.end[:10] not in ("", resource.start[:10]):
            is_dose = resource.kind == fhir.ADMINISTRATION
            message = SPANS_DAYS if is_dose else "This spans several days. Give the sample's date."
            found.refuse(finding, message, "effectivePeriod")
        else:
            cells = [dict(resource.remarks).get(name, "") for name in (*self.remarks, "")]
            lacks_dose = resource.kind == fhir.ADMINISTRATION and finding.value == ""
            self.scan.start_row(finding.row, cells, finding.subject)
            finding = finding._replace(is_corrected=True) if status in _REVISED else finding
            self.scan.add(finding, ("refused", NO_DOSE, "") if lacks_dose else None)

    def _resolve(self, target: str) -> FhirResource | None:
        relative = "/".join(target.partition("/_history/")[0].split("/")[-2:])
        return self.by_address.get(target) or self.by_address.get(relative)

    def _with_drug(self, resource: FhirResource, result: Result) -> Result:
        if not resource.medication:
            return result
        contained = (r for r in resource.children if f"#{r.id}" == resource.medication)
        medication = next(contained, None) or self._resolve(resource.medication)
        own = medication.results[0].concept.names if medication and medication.results else ()
        given = (*own, *result.concept.names) or (resource.medication,)
        return result._replace(concept=Concept(names=given))

    def _source_of(self, kind: str, concept: Concept) -> Source | str:
        """Return where such results stand, or why they are of no use."""
        is_drug = kind == fhir.ADMINISTRATION
        recognise = names.drug_meaning if is_drug else _observation_meaning
        # A LOINC code says what was measured, whatever the words beside it.
        given = [as_name(name) for name in concept.loinc or concept.names] or [""]

        def rank(name: str) -> tuple[bool, ...]:
            meaning, is_il7 = recognise(name)._replace(weak=False), names.names_il7(name)
            is_settled, is_known = bool(self.found.settled("tests", name)), meaning != Meaning()
            is_apt = bool(meaning.might_be) == is_il7
            return is_settled, is_drug and is_il7, is_drug and is_apt, is_known

        name, element = max(given, key=rank), "dosage.dose" if is_drug else "value"
        meaning = settle_name(self.found, name, recognise(name))
        source = Source(meaning.role, name, "", element, "subject", "effective", meaning.unit)
        return meaning.why_ignored or source._replace(has_own_ids=True)

    def _subject(self, resource: FhirResource) -> str | None:
        for child in resource.children:
            if child.kind == "Patient" and f"#{child.id}" == resource.subject.target:
                # A contained resource's own id means nothing outside its container.
                return self._id_of(replace(child, id=""), resource.subject)
        return self.subject_of(resource.subject)

    def _subject_of(self, reference: Reference) -> str | None:
        patient = self._resolve(reference.target)
        if patient and patient.kind == "Patient":
            return self._id_of(patient, reference)
        if _NOT_A_PATIENT.search(reference.target):
            return ""
        match = _PATIENT.search(reference.target)
        named = match and (match[1] or match[2].rpartition("|")[2])
        return reference.identifier or named or ""

    def _id_of(self, patient: FhirResource, reference: Reference) -> str | None:
        """Return the subject id, or None while it is open which of the patient's ids that is."""
        ids = {as_name(system) or "Patient.identifier": id_ for system, id_ in patient.identifiers}
        if patient.id and not (ids and _UUID.fullmatch(patient.id)):
            ids["Patient.id"] = patient.id
        in_trials = self.trial_ids.get(id(patient), {})
        in_trial = set(in_trials.values())
        if len(in_trial) > 1:
            ids, in_trial = in_trials, set()
        roles = {name: self.found.settled("columns", name) or "ignore" for name in ids}
        self.found.taken["columns"] |= roles
        settled = {ids[name] for name, role in roles.items() if role == "subject"}
        enrolled = {id_ for id_ in ids.values() if id_ in self.found.enrolled_at}
        candidates = settled or in_trial or enrolled or set(ids.values()) or {reference.identifier}
        if len(candidates) == 1:
            return candidates.pop()
        systems = [name for name in ids if name != "Patient.id"]
        likely = [name for name in systems if re.search("(?i)trial|study|subject", name)] or systems
        choices = [(n, {"columns": dict.fromkeys(ids, "ignore") | {n: "subject"}}) for n in ids]
        proposed = list(ids).index(likely[0]) if len(likely) == 1 and not in_trials else None
        text = (
            f"These patients have several ids: {quoted_list(list(ids), 4)}. Which is the trial's?"
        )
        self.found.ask(text, choices, proposed)
        return None if proposed is None else ids[likely[0]]


def _recency(resource: FhirResource) -> tuple[int, int]:
    """Order the copies of one resource. Exports often drop the version, but not the status."""
    version = int(resource.version[:18]) if resource.version.isdecimal() else 0
    return version, _REVISED.index(resource.status) + 1 if resource.status in _REVISED else 0


def _observation_meaning(name: str) -> Meaning:
    meaning = names.result_meaning(name)
    # An observation named IL-7 is its level in blood, not a dose.
    return Meaning() if "dose" in (meaning.role, meaning.might_be) else meaning
