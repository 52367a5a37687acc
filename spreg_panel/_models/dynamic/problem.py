"""What a dynamic model estimates from, and the errors for what it cannot."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

from ..._base.estimation import PanelProblem
from ..._data.collinearity import dummy_notes, require_not_absorbed
from ..._data.lag_operators import read_lag_operators
from ..._errors import DeficientDataError, PanelDataError, first_few
from ..._processes.components import entities_first
from .likelihood import Likelihood


@dataclass(frozen=True, eq=False)
class Problem(PanelProblem):
    model_name = "DynamicSpatialPanel"
    bias_remedy = 'Use cov_type="cluster", and compare with NetworkGMM, which has no such bias.'
    later_options: ClassVar[dict[str, int]] = {"spatial": 4}
    effects: str
    spatial: str = "lag"

    @cached_property
    def likelihood(self) -> Likelihood:
        y, x = entities_first(self.panel.y[:, :, None]), entities_first(self.panel.x)
        return Likelihood(y, x, self.specification.lag, self.effects == "both")

    @property
    def notes(self) -> list[str]:
        """What to warn of before fitting."""
        return dummy_notes(self.panel, self.effects) if self.effects == "entity" else []

    def names(self, method: str | None = None) -> list[str]:
        return self.panel.names_with([*self.weights.names, "sigma2"])


def check(problem: Problem) -> None:
    panel = problem.panel
    problem.weights.require_fixed(problem.model_name, "NetworkGMM")
    names = [*problem.names()[:-1], panel.y_name]
    if nonlinear := read_lag_operators(panel).nonlinear:
        raise PanelDataError(
            f"{first_few(nonlinear)} depends on the response, but is not a lag or a spatial "
            f"lag of it, so its bias is unknown. Write lag({panel.y_name}), or use NetworkGMM."
        )
    likelihood = problem.likelihood
    if likelihood.rank * (likelihood.n_periods - 1) <= len(names):
        raise DeficientDataError(
            f"{likelihood.n} entities and {likelihood.n_periods} periods after the lags are "
            "too few for this model. Use more data or fewer terms."
        )
    require_not_absorbed(likelihood.triangle, likelihood.lengths, names)
