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
    """One period's weights and entities, with the moment matrices that periods sharing them can
    reuse. An entity that is not `present` (n,) has a row and a column of zeros in each, I too."""

    def __init__(self, specification: Specification, present: Array) -> None:
        self.specification, self.present = specification, present

    @cached_property
    def classic(self) -> tuple[list[int], Multipliers]:
        """Positions among the `moment_matrices`, and those matrices: all of them."""
        matrices = moment_matrices(self.specification.error)
        matrices[0] = sparse.diags_array(self.present.astype(float), format="csr")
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
    """`z` (n, K) ends in the spatial lags of `y`. `basis` spans the instruments, if any.

    An absent entity keeps its row, of zeros, so that the rows of all periods line up.
    """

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
    def used(self) -> Array:
        """(n,): the entities that are present in some period."""
        return np.asarray(self.panel.present.any(axis=0))

    @cached_property
    def sections(self) -> list[CrossSection]:
        networks = [*self.weights.lags.values(), *self.weights.errors.values()]
        keys = [tuple(net.matrix_of[t] for net in networks) for t in range(len(self.panel.periods))]
        # Periods with different entities never share a matrix: see `Network.among`.
        moments = {
            key: PeriodMoments(self.weights.during(t).specification(1), self.panel.present[t])
            for key, t in {key: t for t, key in enumerate(keys)}.items()
        }
        return [self._section(t, moments[key]) for t, key in enumerate(keys)]

    def _section(self, period: int, network: PeriodMoments) -> CrossSection:
        panel, present = self.panel, network.present
        y, x = np.where(present, panel.y[period], 0.0), panel.x[period]
        lags, errors = network.specification.lag.matrices, network.specification.error.matrices
        where = f" in {panel.periods[period]}" if panel.has_time else ""
        if empty := [n for n, matrix in zip(self.weights.names, lags + errors) if not matrix.nnz]:
            raise DeficientDataError(f"The weights of {empty[0]} have no link{where}.")
        z = np.column_stack([x, *(matrix @ y for matrix in lags)])
        names = [*self.stems[: z.shape[1]], panel.y_name]
        if not present.all() and present.sum() <= z.shape[1]:
            raise DeficientDataError(
                f"Only {present.sum()} entities are present{where}, too few for {z.shape[1]} "
                "coefficients. Leave out such a period, or the regressors that are often missing."
            )
        require_independent(np.column_stack([z, y]), names, where)
        if not (lags or panel.roles.endogenous.any()):
            return CrossSection(y, z, None, network)
        exog = np.hstack([x[:, ~panel.roles.endogenous], panel.roles.sources[period]])
        exog[~present] = 0.0
        width = exog.shape[1] * (sum(len(lags) ** p for p in range(self.powers + 1)) + len(errors))
        require_memory(4.0 * len(y) * width, f"A set of {width:,} instruments", "Lower powers=.")
        basis = instrument_basis(spatial_instruments(exog, lags, errors, self.powers))
        if basis.shape[1] >= present.sum():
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
