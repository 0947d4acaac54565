"""Jinja, with the words and formats that pages and HTML reports share."""

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from app import display
from app.planning import settings, wording
from app.planning.parameters import EXTENDED_POPULATION
from app.settings import TEMPLATES_DIR

environment = Environment(
    loader=FileSystemLoader(TEMPLATES_DIR),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
environment.globals.update(
    wording=wording,
    declared=settings,
    EXTENDED_POPULATION=EXTENDED_POPULATION,
    patient_url=display.patient_url,
)
environment.filters.update(
    short_date=wording.short_date,
    long_date=wording.long_date,
    dose_text=wording.dose_text,
    cells_text=wording.cells_text,
    percent_text=wording.percent_text,
    agreement_text=wording.agreement_text,
    utc_time=wording.utc_time,
    **display.FILTERS,
)
