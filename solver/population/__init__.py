"""A population's values, fitted to its patients' records, and checks of that fit."""

from solver.population.checks import (
    PERCENTILES,
    CheckedBin,
    Forecasts,
    forecast_counts,
    predictive_check,
)
from solver.population.enrolment import ENROLMENT_WINDOW, Enrolment
from solver.population.fit import Estimate, PopulationFit, fit_population
from solver.population.records import Record
from solver.population.values import PopulationValues

__all__ = [
    "ENROLMENT_WINDOW",
    "PERCENTILES",
    "CheckedBin",
    "Enrolment",
    "Estimate",
    "Forecasts",
    "PopulationFit",
    "PopulationValues",
    "Record",
    "fit_population",
    "forecast_counts",
    "predictive_check",
]
