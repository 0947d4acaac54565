"""A population's values, fitted to its patients' records, and checks of that fit."""

from solver.population.checks import PERCENTILES, compile_kernels, forecast_counts, predictive_check
from solver.population.filter import ENROLMENT_WINDOW, EnrolmentRule
from solver.population.fit import Estimate, PopulationFit, fit_population
from solver.population.records import PatientSeries
from solver.population.values import PopulationValues
