"""The table of parameters: each one's name, label, unit, default, bounds and source.

Requests, forms, the fit and the table in docs/model.md follow from it, as do the labels in a PDF.
"""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Parameter:
    """One value that describes a population of patients.

    Args:
        name: Its name in the solver.
        default: For a rate, the population's median.
        bounds: The lowest and highest values that a request may give and a fit may find.
        source: Where the default comes from.
        meaning: What a reader needs to know besides the label.
        prior_sd: The SD of the fit's prior on its logarithm. None if it is never fitted.
        path: Its place in a request's `population`, if that is not its name.

    >>> PARAMETERS["lambda_sd"].key, PARAMETERS["drift"].default_in("paper")
    ('log_sd.lambda', 0.0)
    """

    name: str
    symbol: str
    label: str
    unit: str
    default: float
    bounds: tuple[float, float]
    source: Literal["published", "calibrated", "assumed"]
    meaning: str = ""
    prior_sd: float | None = None
    path: str = ""

    @property
    def key(self) -> str:
        """Return its name in JSON. The list `beta` has a key for each slot, such as `beta_1`."""
        return self.path or self.name

    def default_in(self, model: str) -> float:
        """Return its default in a model. The paper's model has none of the extended parts."""
        return 0.0 if model == "paper" and self in EXTENDED else self.default


def _spread(name: str, symbol: str, default: float = 0, prior_sd: float | None = None) -> Parameter:
    """Return the row for the SD, between patients, of a rate's logarithm."""
    row = f"{name}_sd", "", f"Spread of {symbol}", "log-SD", default, (0, 2)
    return Parameter(*row, "assumed", prior_sd=prior_sd, path=f"log_sd.{name}")


# fmt: off
RATES = (
    Parameter("lambda_", "λ", "Production of new cells", "cells/µL a day", 2.2, (0.01, 100),
              "assumed", "The default is an assumed typical value.", 0.35, "lambda"),
    Parameter("rho", "ρ", "Division rate", "a day", 1.5, (0.05, 50),
              "assumed", "The default is an assumed typical value.", 0.45),
    Parameter("pi", "π₀", "Proliferation rate at rest", "a day", 0.049, (0.0001, 1),
              "published"),
    Parameter("mu_r", "μR", "Death rate of resting cells", "a day", 0.0536, (0.0001, 1),
              "calibrated", "The paper rounds the default to 0.054."),
    Parameter("mu_p", "μP", "Death rate of proliferating cells", "a day", 0.068, (0.0001, 1),
              "published"),
    Parameter("beta_1", "β₁", "Effect of the first injection", "", 0.918, (0.001, 2),
              "published", prior_sd=0.2),
    Parameter("beta_2", "β₂", "Effect of the second injection", "", 0.721, (0.001, 2),
              "published", prior_sd=0.25),
    Parameter("beta_3", "β₃", "Effect of the third injection", "", 0.23, (0.001, 2),
              "assumed", "The paper says only that it is below β₂.", 0.5),
    Parameter("eta", "η", "Rate at which an effect ends early", "a day", 0.015, (0, 10),
              "calibrated", "At the default, 9 effects in 10 last their whole week."),
)
"""What one patient may have a value of their own for."""

SPREADS = (
    _spread("lambda", "λ", 0.25, prior_sd=0.35),
    _spread("rho", "ρ", 0.5, prior_sd=0.35),
    _spread("pi", "π₀"),
    _spread("mu_r", "μR"),
    _spread("mu_p", "μP"),
    _spread("beta", "β"),
)

COUNT_ERROR = Parameter("error_sd", "", "Error of a count", "SD", 0.28, (0.01, 2), "assumed",
                        "This is the SD of a count's fourth root.", 0.3, "count_error_sd")

EXTENDED = (
    Parameter("survival", "s", "Effect on the survival of cells", "", 0.06, (0, 0.2),
              "calibrated", "Treatment lowers log μR by this much.", 0.4),
    Parameter("survival_sd", "", "Spread of the survival effect", "SD", 0.03, (0, 0.2),
              "assumed", prior_sd=0.7),
    Parameter("response_sd", "", "Spread of the response", "log-SD", 0.15, (0, 1),
              "assumed", "Each patient has one factor on the effects of all injections.", 0.5),
    Parameter("cycle_sd", "", "Change of the response between cycles", "log-SD", 0.05, (0, 1),
              "assumed", prior_sd=0.6),
    Parameter("waning_share", "", "Share of patients whose response weakens", "", 0.3, (0, 1),
              "assumed", "Their response becomes weaker with every cycle.", 0.7),
    Parameter("most_waning", "", "Greatest weakening of the response", "a cycle", 0.2, (0, 0.9),
              "assumed", "Each such patient loses a share between 0 and this.", 0.4),
    Parameter("loss_risk", "", "Risk of losing the response", "a cycle", 0.03, (0, 1),
              "assumed", "A lost response falls to a tenth, and does not come back.", 0.9),
    Parameter("drift", "σ", "Drift of production", "log-SD over a year", 0.25, (0, 1),
              "assumed", "The production of new cells (λ) changes at random over time.", 0.6),
    Parameter("drift_log_sd", "", "Spread of the drift", "log-SD", 0.7, (0, 2),
              "assumed"),
    Parameter("supplied_log_sd", "", "Uncertainty of a supplied λ or ρ", "log-SD", 0.15, (0, 1),
              "assumed", "A patient's counts can correct the values that were entered."),
)
"""What the extended model adds. In the paper's model each is 0."""
# fmt: on

PARAMETERS = {row.name: row for row in (*RATES, *SPREADS, COUNT_ERROR, *EXTENDED)}
