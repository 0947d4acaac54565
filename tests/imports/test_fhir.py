import json

import pytest
from fhir.resources.R4B.bundle import Bundle
from hypothesis import given, settings
from hypothesis import strategies as st

from app.errors import InvalidInput, TooLarge
from app.imports import findings
from tests.imports.files import count, injection, read, weight

UUID = "urn:uuid:0c3151bd-1cbf-4d64-b04d-cd9187a4c6e0"
THE_COUNT = [count("A", "2026-03-07", 350)]


def observation(code="24467-3", value=350, unit="/uL", **changes):
    return {
        "resourceType": "Observation",
        "status": "final",
        "code": {"coding": [{"system": "http://loinc.org", "code": code}], "text": "CD4"},
        "subject": {"reference": "Patient/A"},
        "effectiveDateTime": "2026-03-07T23:30:00-05:00",
        "valueQuantity": {"value": value, "system": "http://unitsofmeasure.org", "code": unit},
    } | changes


def administration(**changes):
    resource = {
        "resourceType": "MedicationAdministration",
        "status": "completed",
        "medicationCodeableConcept": {"text": "Recombinant human IL-7 (CYT107)"},
        "subject": {"reference": "Patient/A"},
        "effectiveDateTime": "2026-03-07",
        "dosage": {"dose": {"value": 20, "unit": "µg/kg"}},
    } | changes
    return {key: value for key, value in resource.items() if value is not None}


def bundle(*resources, **changes):
    entries = [
        {"resource": resource}
        | ({"fullUrl": UUID} if resource["resourceType"] == "Patient" else {})
        for resource in resources
    ]
    content = {"resourceType": "Bundle", "type": "collection", "entry": entries} | changes
    Bundle.model_validate(content)
    return json.dumps(content, indent=1)


def ndjson(*resources):
    return "\n".join(map(json.dumps, resources))


@pytest.mark.parametrize("saved", [bundle, ndjson, lambda *resources: json.dumps(resources)])
def test_counts_weights_and_injections_are_read(saved):
    content = saved(
        observation(),
        observation("32515-9", 0.4, "10*3/uL", effectiveDateTime="2026-03-14"),
        observation("29463-7", 70, "kg"),
        administration(dosage={"dose": {"value": 1400, "code": "ug"}}),
    )
    assert read(content).clean == [
        *THE_COUNT,
        count("A", "2026-03-14", 400),
        weight("A", "2026-03-07", 70),
        injection("A", "2026-03-07", 20),
    ]


@pytest.mark.parametrize(
    ("resource", "element"),
    [
        (observation("8123-2", 22, "%"), "code"),
        (observation("32516-7", 22, "%"), "code"),
        (observation("14135-8"), "code"),
        (observation(status="entered-in-error"), "status"),
        (observation(status="cancelled"), "status"),
        (observation(valueQuantity={"value": 20, "comparator": "<"}), "value"),
        (observation(valueQuantity=None, dataAbsentReason={"text": "clotted"}), "value"),
        (administration(status="not-done"), "status"),
        (administration(medicationCodeableConcept={"text": "Dolutegravir"}), "medication"),
        (administration(resourceType="MedicationRequest"), "resourceType"),
    ],
)
def test_what_is_not_a_count_or_an_injection_given_is_skipped(resource, element):
    result = read(ndjson(observation(), resource))
    assert result.clean == THE_COUNT
    assert result.places("skipped") == [(2, element)]


@pytest.mark.parametrize(
    ("resource", "element"),
    [
        (observation(effectiveDateTime="2026-03"), "effective"),
        (observation(subject={"reference": "Group/A"}), "subject"),
        (observation(subject={"reference": UUID}), "subject"),
        (observation(modifierExtension=[{"url": "urn:x"}]), "modifierExtension"),
        (administration(status="stopped"), "status"),
        (administration(dosage={"text": "20 µg/kg"}), "dosage.dose"),
        (administration(effectivePeriod={"end": "2026-03-21"}), "effectivePeriod"),
    ],
)
def test_what_is_in_doubt_is_refused(resource, element):
    assert read(ndjson(resource)).places("refused") == [(1, element)]


def test_a_count_is_found_among_a_panels_components():
    parts = [
        {k: o[k] for k in ("code", "valueQuantity")} for o in (observation("8123-2"), observation())
    ]
    assert (
        read(bundle(observation("65759-3", valueQuantity=None, component=parts))).clean == THE_COUNT
    )


@pytest.mark.parametrize("reference", ["#drug", "Medication/drug"])
def test_the_drug_is_followed_through_its_reference(reference):
    drug = {"resourceType": "Medication", "id": "drug", "code": {"text": "CYT107"}}
    given = administration(
        medicationCodeableConcept=None, medicationReference={"reference": reference}
    )
    content = bundle(given | {"contained": [drug]}) if "#" in reference else bundle(given, drug)
    assert read(content).clean == [injection("A", "2026-03-07", 20)]


def test_only_the_latest_version_of_a_resource_counts():
    first = observation(id="o", meta={"versionId": "1"})
    withdrawn = observation(id="o", meta={"versionId": "2"}, status="entered-in-error")
    assert read(bundle(withdrawn, first)).clean == []


@pytest.mark.parametrize(
    ("subject", "others"),
    [
        ({"reference": "http://localhost/fhir/Patient/A/_history/2"}, []),
        ({"reference": "Patient?identifier=urn:trial|A"}, []),
        ({"identifier": {"value": "A"}}, []),
        ({"reference": UUID}, [{"resourceType": "Patient", "id": "A"}]),
        (
            {"reference": UUID},
            [{"resourceType": "Patient", "id": UUID[9:], "identifier": [{"value": "A"}]}],
        ),
        (
            {"reference": "Patient/7"},
            [
                {"resourceType": "Patient", "id": "7", "identifier": [{"value": "H-1"}]},
                {
                    "resourceType": "ResearchSubject",
                    "status": "on-study",
                    "study": {"display": "S1"},
                    "individual": {"reference": "Patient/7"},
                    "identifier": [{"value": "A"}],
                },
            ],
        ),
    ],
)
def test_the_subject_is_followed_through_its_reference(subject, others):
    assert read(bundle(observation(subject=subject), *others)).clean == THE_COUNT


def test_which_of_a_patients_ids_is_the_subject_id_is_asked_unless_one_is_enrolled():
    patient = {
        "resourceType": "Patient",
        "id": "7",
        "identifier": [{"system": "urn:t", "value": "A"}],
    }
    content = bundle(patient, observation(subject={"reference": "Patient/7"}))
    [question] = read(content).questions
    assert [read(content, **c.options).clean[0][0] for c in question.choices] == ["A", "7"]
    assert read(content, enrolled={"A"}).clean == THE_COUNT


@pytest.mark.parametrize(("status", "kept"), [("corrected", THE_COUNT), ("entered-in-error", [])])
def test_a_revised_copy_replaces_the_first_even_without_versions(status, kept):
    copies = observation(id="1", status=status), observation(id="1", value=530)
    assert read(ndjson(*copies)).clean == kept


def test_an_injection_halted_part_way_is_in_doubt():
    assert read(ndjson(administration(status="on-hold"))).places("refused") == [(1, "status")]


def test_too_many_resources_are_refused_before_they_are_parsed(monkeypatch):
    monkeypatch.setattr(findings, "MAX_ROWS", 2)
    with pytest.raises(TooLarge):
        read("{broken" + ndjson(*[observation()] * 4))


def test_a_contained_patient_is_the_subject():
    patient = {"resourceType": "Patient", "id": "p", "identifier": [{"value": "A"}]}
    resource = observation(subject={"reference": "#p"}, contained=[patient])
    assert read(bundle(resource)).clean == THE_COUNT


@pytest.mark.parametrize(
    "changes",
    [
        {"subject": {"reference": "Group/1", "identifier": {"value": "G"}}},
        {"valueQuantity": {"value": 2, "code": "/uL", "unit": "10^9/L"}},
        {
            "effectiveDateTime": None,
            "effectivePeriod": {"start": "2026-01-05", "end": "2026-03-07"},
        },
    ],
)
def test_a_count_of_no_one_patient_unit_or_day_is_refused(changes):
    result = read(ndjson(observation(**changes)))
    assert result.records == []
    assert result.places("refused")


def test_a_bundle_with_further_pages_says_so():
    content = bundle(observation(), link=[{"relation": "next", "url": "http://localhost/2"}])
    assert any("one page of several" in note for note in read(content).found.notes)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (ndjson(observation()) + '\n{"resourceType": ', "line 2"),
        ('{"cd4": 350}', "resourceType"),
        ('{"a":' * 100_000, "nested too deeply"),
    ],
    ids=["cut short", "not FHIR", "deep"],
)
def test_json_that_is_not_fhir_is_refused(content, cause):
    with pytest.raises(InvalidInput, match=cause):
        read(content)


ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=8),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["value", "code", "coding", "reference", "dose"]), inner)
    ),
    max_leaves=5,
)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.sampled_from([observation(), administration()]), st.data())
def test_a_resource_of_any_shape_is_accounted_for(resource, data):
    element = data.draw(st.sampled_from(sorted(set(resource) - {"resourceType"})))
    result = read(ndjson(resource | {element: data.draw(ANY_JSON)}))
    assert result.records or result.found.notices or result.questions
