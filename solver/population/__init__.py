"""A population's values, fitted to its patients' records, and checks of that fit."""

from solver.population.checks import PERCENTILES as PERCENTILES
from solver.population.checks import compile_kernels as compile_kernels
from solver.population.checks import forecast_counts as forecast_counts
from solver.population.checks import predictive_check as predictive_check
from solver.population.enrolment import ENROLMENT_WINDOW as ENROLMENT_WINDOW
from solver.population.enrolment import EnrolmentRule as EnrolmentRule
from solver.population.fit import Estimate as Estimate
from solver.population.fit import PopulationFit as PopulationFit
from solver.population.fit import fit_population as fit_population
from solver.population.records import PatientSeries as PatientSeries
from solver.population.values import PopulationValues as PopulationValues
