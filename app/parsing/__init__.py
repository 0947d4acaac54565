"""Numbers, dates and units as people type them. Forms, the API and files all read them here."""

from app.parsing.dates import AmbiguousDate, DateOrder, read_date
from app.parsing.numbers import AmbiguousNumber, Censored, DecimalMark, read_number
from app.parsing.quantities import read_cd4, read_dose, read_ki67, read_weight
from app.parsing.text import Unreadable, is_missing
