"""No injection is advised on counts that are high, wild or old."""

import pytest

from tests.support.records import PATIENT_A, PATIENT_B, day

pytestmark = pytest.mark.usefixtures("no_simulation")


def followed(patient, injections, counts):
    """A record whose day 71 is today."""
    for number in injections:
        patient.post("injections", date=day(number - 71), dose=20)
    for number, cd4 in counts.items():
        patient.post("measurements", date=day(number - 71), cd4=cd4)
    return patient


def test_counts_far_above_supplied_parameters_get_no_advice_to_inject(enrol, advice):
    counts = {1: 335, 8: 590, 29: 760, 50: 790, 71: 810}
    patient = followed(enrol("001", PATIENT_A), [1], counts)

    now = advice(patient)

    assert (now["state"], now["decision"]) == ("needs_review", None)
    assert patient.row["flags"][0] == "needs_review"
    assert patient.post("review", reason="Seen; the laboratory changed").status_code == 200
    assert advice(patient)["state"] == "needs_count"  # The counts stand, so still no injection.
    assert patient.post("review", reason="Again").status_code == 409


def test_a_wild_count_is_repeated_before_any_injection(enrol, advice):
    counts = {1: 250, 8: 400, 29: 480, 71: 1400}

    now = advice(followed(enrol("001", {"weight_kg": 70}), [1, 8], counts))

    assert (now["state"], now["decision"]) == ("needs_count", None)
    assert now["headline"] == "Repeat the count"


def test_a_review_does_not_cover_a_result_that_comes_back_after_it(enrol, advice):
    counts = {1: 250, 8: 400, 29: 480, 66: 60}
    patient = followed(enrol("001", {"weight_kg": 70}), [1, 8], counts)
    advice(patient)
    patient.post("review", reason="Ill that week")
    assert advice(patient)["state"] == "current"

    patient.post("measurements", date=day(-2), cd4=1400)

    assert advice(patient)["decision"] is None


def test_a_count_nine_months_old_asks_for_a_count(enrol, advice, travel):
    patient = enrol("001", {"weight_kg": 70})
    patient.post("measurements", date=day(-270), cd4=300)

    now = advice(patient)

    assert (now["state"], now["decision"]) == ("needs_count", None)
    assert now["headline"].startswith("Take a count")
    assert patient.post("review", reason="No count needed").status_code == 409
    travel(day(3))
    assert patient.advice["next_step"]["date"] == day(3)


def test_a_count_that_grows_stale_withholds_advice_with_no_worker(enrol, advice, travel):
    patient = enrol("001", PATIENT_B | {"start_date": day(30)})
    patient.post("measurements", date=day(-80), cd4=200)
    advice(patient)

    travel(day(11))
    assert patient.advice["state"] == "current"
    travel(day(12))
    assert (patient.advice["state"], patient.advice["decision"]) == ("needs_count", None)


def test_an_untreated_patient_above_the_threshold_is_not_due(enrol, advice):
    patient = followed(enrol("001", {"weight_kg": 70}), [], {57: 800, 71: 820})

    assert advice(patient)["decision"]["action"] == "none"
    assert patient.row["due_on"] is None
