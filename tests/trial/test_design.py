import numpy as np
import pytest

from app.errors import InvalidInput
from app.planning.parameters import Population
from app.trial.patient import enrol


def test_patients_are_drawn_from_every_value_of_a_population():
    values = {"lambda": 3, "rho": 1.1, "count_error_sd": 0.2, "log_sd": {"lambda": 0.05, "rho": 0}}
    values |= {"survival": 0.03, "survival_sd": 0.01, "loss_risk": 0.2, "drift": 0.1}
    cohort = enrol(1_500, Population(**values).for_model("extended"), seed=0)

    def of(name):
        return np.array([getattr(subject.traits, name) for subject in cohort])

    production = np.log([subject.problem.parameters.lambda_ for subject in cohort])
    assert (production.mean(), production.std()) == pytest.approx((np.log(3), 0.05), abs=0.004)
    assert {(s.problem.parameters.rho, s.error_sd) for s in cohort} == {(1.1, 0.2)}
    assert (of("survival").mean(), of("survival").std()) == pytest.approx((0.03, 0.01), rel=0.06)
    pace = np.log(of("drift"))
    assert (pace.mean(), pace.std()) == pytest.approx((np.log(0.1), 0.7), abs=0.06)

    responds = of("lost_from") != 1
    assert responds.mean() == pytest.approx(1 - 0.2 / 3, abs=0.02)
    first, second = np.log(of("strengths")[responds, :2]).T
    is_lost = of("lost_from")[responds] == 2
    assert first.std() == pytest.approx(np.hypot(0.15, 0.05), rel=0.06)
    assert is_lost.mean() == pytest.approx(0.2, abs=0.03)
    waning = -0.3 * 0.107  # The mean of ln(1 − u), for u from 0 to 0.2.
    assert (second - first)[~is_lost].mean() == pytest.approx(waning, abs=0.008)
    assert (second - first)[is_lost].mean() == pytest.approx(np.log(0.1) + waning, abs=0.02)


def test_the_papers_patients_have_none_of_the_extended_traits():
    [subject] = enrol(1, Population().for_model("paper"), seed=0)
    traits = subject.traits
    assert (traits.survival, traits.drift, traits.lost_from, {*traits.strengths}) == (
        0,
        0,
        None,
        {1},
    )


def test_a_population_that_nobody_could_be_enrolled_from_is_refused():
    with pytest.raises(InvalidInput, match="baseline CD4 of 100 to 400"):
        enrol(2, Population(**{"lambda": 90}).for_model("paper"), seed=0)
