"""Each period's cross-section with its instruments, and errors if they fall short."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._base.estimation import PanelProblem
from ..._data.collinearity import require_independent
from ..._errors import DeficientDataError, IdentificationError, PanelDataError
from ..._inference.error_moments import moment_matrices
from ..._inference.instruments import instrument_basis, spatial_instruments
from ..._numerics.memory import require_memory
from ..._numerics.multipliers import Multipliers
from ..._processes.process import Specification
from ..._typing import Array


class PeriodMoments:
    """One period's weights, with the moment matrices that periods sharing them can reuse."""

    def __init__(self, specification: Specification) -> None:
        self.specification = specification

    @cached_property
    def classic(self) -> tuple[list[int], Multipliers]:
        """Positions among the `moment_matrices`, and those matrices: all of them."""
        matrices = moment_matrices(self.specification.error)
        return list(range(len(matrices))), Multipliers(matrices)

    @cached_property
    def heteroskedastic(self) -> tuple[list[int], Multipliers]:
        """As `classic`: I, which is not a moment here, then the others without their
        diagonals. With one nearest neighbour M'M is diagonal, and drops out."""
        matrices = self.classic[1].slopes
        hollow = (matrix - sparse.diags_array(matrix.diagonal()) for matrix in matrices)
        kept = {0: matrices[0]} | {j: a for j, a in enumerate(hollow) if a.count_nonzero()}
        return list(kept), Multipliers(list(kept.values()))


@dataclass(frozen=True)
class CrossSection:
    """`z` (n, K) ends in the spatial lags of `y`. `basis` spans the instruments, if any."""

    y: Array
    z: Array
    basis: Array | None
    network: PeriodMoments


@dataclass(frozen=True, eq=False)
class Problem(PanelProblem):
    model_name = "GS2SLS"
    footprint = (50, 6)
    not_over_time = "each period has coefficients of its own, estimated from that period alone."
    bias_remedy = 'Use method="heteroskedastic".'
    spatial: str
    powers: int

    @cached_property
    def stems(self) -> list[str]:
        """The names of one period's parameters."""
        return self.panel.names_with([*self.weights.names, "sigma2"])

    def names(self, method: str | None = None) -> list[str]:
        labels = [f"[{period}]" for period in self.panel.periods] if self.panel.has_time else [""]
        return [stem + label for stem in self.stems for label in labels]

    @property
    def positions(self) -> Array:
        """(stems, periods): where each parameter is among `names`."""
        return np.arange(len(self.stems) * len(self.panel.periods)).reshape(len(self.stems), -1)

    @cached_property
    def sections(self) -> list[CrossSection]:
        networks = [*self.weights.lags.values(), *self.weights.errors.values()]
        keys = [tuple(net.matrix_of[t] for net in networks) for t in range(len(self.panel.periods))]
        during = {key: self.weights.during(t) for t, key in enumerate(keys)}
        moments = {key: PeriodMoments(weights.specification(1)) for key, weights in during.items()}
        return [self._section(t, moments[key]) for t, key in enumerate(keys)]

    def _section(self, period: int, network: PeriodMoments) -> CrossSection:
        panel, y, x = self.panel, self.panel.y[period], self.panel.x[period]
        lags, errors = network.specification.lag.matrices, network.specification.error.matrices
        where = f" in {panel.periods[period]}" if panel.has_time else ""
        if empty := [n for n, matrix in zip(self.weights.names, lags + errors) if not matrix.nnz]:
            raise DeficientDataError(f"The weights of {empty[0]} have no link{where}.")
        z = np.column_stack([x, *(matrix @ y for matrix in lags)])
        names = [*self.stems[: z.shape[1]], panel.y_name]
        require_independent(np.column_stack([z, y]), names, where)
        if not (lags or panel.roles.endogenous.any()):
            return CrossSection(y, z, None, network)
        exog = np.hstack([x[:, ~panel.roles.endogenous], panel.roles.sources[period]])
        width = exog.shape[1] * (sum(len(lags) ** p for p in range(self.powers + 1)) + len(errors))
        require_memory(4.0 * len(y) * width, f"A set of {width:,} instruments", "Lower powers=.")
        basis = instrument_basis(spatial_instruments(exog, lags, errors, self.powers))
        if basis.shape[1] >= len(y):
            raise IdentificationError(
                f"There are as many instruments as entities{where}, so 2SLS is least squares. "
                "Lower powers=, or use fewer regressors or matrices."
            )
        if panel.roles.endogenous.sum() > panel.roles.sources.shape[2] and not lags:
            raise IdentificationError("Each endogenous regressor needs a term in instruments=.")
        return CrossSection(y, z, basis, network)


def check(problem: Problem) -> None:
    panel = problem.panel
    for term in panel.terms:
        if term.lags_of(panel.response) and not panel.roles.endogenous[term.start]:
            raise PanelDataError(
                f"{term.name} is a lag of the response, so it is correlated with the error if "
                "that persists over time. List it in endogenous=, with instruments for it."
            )
    if panel.roles.source_names and not (problem.weights.lags or panel.roles.endogenous.any()):
        raise ValueError("instruments= has no use here: nothing is endogenous.")
    problem.sections  # noqa: B018  (each is checked as it is made)
