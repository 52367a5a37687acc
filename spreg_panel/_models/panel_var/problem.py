"""The data as the estimators see them, and the spatial filter of each equation.

Arrays are (entities, periods, ...). Coefficients are (m, K): a row per equation, with the lags of
all variables, lag by lag, and then the exogenous regressors.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..._base.estimation import PanelProblem
from ..._data.collinearity import require_not_absorbed
from ..._errors import DeficientDataError, WeightsError, quoted
from ..._numerics.dense import triangular_factor
from ..._processes.components import components, entities_first, stacked
from ..._processes.filters import Weights, multiply
from ..._typing import Array, Matrix
from .dynamics import by_lag, symmetric
from .first_period import FixedEffects, RandomEffects


@dataclass(frozen=True, eq=False)
class Problem(PanelProblem):
    model_name = "SpatialPanelVAR"
    saved_format = 3
    not_over_time = "it is a model for few periods, whose moments join those of each entity."
    bias_remedy = "The coefficients on the lags stay consistent."
    lags: int
    spatial: str
    effects: str
    initial: str
    max_lags: int | None
    collapse: bool
    random_effects: bool
    center: bool

    @classmethod
    def migrated(cls, options: dict[str, Any]) -> dict[str, Any]:
        """A free Psi had no bound, and instruments were in levels."""
        initial = "unrestricted" if options["initial"] == "free" else options["initial"]
        return options | {"initial": initial, "center": False}

    @property
    def first_period(self) -> FixedEffects:
        return (RandomEffects if self.random_effects else FixedEffects)(
            self.initial, self.n_periods
        )

    @property
    def variables(self) -> list[str]:
        return [term.name for term in self.panel.responses]

    @property
    def regressor_names(self) -> list[str]:
        lagged = [f"L{lag}.{name}" for lag in range(1, self.lags + 1) for name in self.variables]
        reserved = ["spatial_error", "sigma2", "sigma2_entity", "sigma2_initial"]
        self.panel.names_with([*lagged, *reserved, *self.first_period.stems])
        return [*lagged, *self.panel.x_names]

    def names(self, method: str | None = None) -> list[str]:
        names, stems = self.variables, ["sigma2", "sigma2_entity"]
        if method not in ("gmm", "iv"):
            stems[1:] = self.first_period.stems

        def label(stem: str, *variables: str) -> str:
            return f"{stem}[{', '.join(dict.fromkeys(variables))}]" if len(names) > 1 else stem

        return [
            *(label(regressor, name) for name in names for regressor in self.regressor_names),
            *["spatial_error"] * bool(self.matrices),
            *(label(stem, a, b) for stem in stems for i, a in enumerate(names) for b in names[i:]),
        ]

    @cached_property
    def history(self) -> Array:
        """(n, periods, m). It begins with the periods that only serve as lags, which `x` lacks."""
        assert self.panel.system is not None
        return entities_first(self.panel.system.values)

    @cached_property
    def x(self) -> Array:
        """(n, T, k)."""
        return entities_first(self.panel.x)

    @cached_property
    def network_names(self) -> list[str]:
        """The name of each equation's weights. Without spatial dependence there are none."""
        networks = self.weights.errors
        if len(networks) > 1 and set(networks) != set(self.variables):
            raise WeightsError(
                f"Give one matrix for all equations, or a dict with one for each of "
                f"{quoted(self.variables, 10)}. Its keys are {quoted(networks, 10)}."
            )
        return self.variables if len(networks) > 1 else list(networks) * self.m

    @cached_property
    def matrices(self) -> list[Matrix]:
        return [self.panel.networks[key].matrices[0] for key in dict.fromkeys(self.network_names)]

    @cached_property
    def group(self) -> Array:
        """(m,): equation a has the matrix ``matrices[group[a]]``."""
        return np.arange(self.m) * (len(self.matrices) > 1)

    @property
    def time_effects(self) -> bool:
        return self.effects == "both"

    @property
    def positions(self) -> Array:
        """(m, K): where each coefficient is among the parameters."""
        return np.arange(self.units.size).reshape(self.m, -1)

    def unpack(self, params: Array) -> tuple[Array, Array, Array]:
        """The lags' coefficients (lags, m, m), lambda and Omega_epsilon."""
        lam, variances = np.split(params[self.units.size :], [len(self.range)])
        return by_lag(params[self.positions], self.lags), lam, symmetric(variances, self.m)

    @property
    def n(self) -> int:
        return len(self.history)

    @property
    def m(self) -> int:
        return self.history.shape[2]

    @property
    def n_periods(self) -> int:
        return self.x.shape[1]

    @property
    def first(self) -> int:
        return self.history.shape[1] - self.n_periods

    @property
    def y(self) -> Array:
        return self.history[:, self.first :]

    @property
    def ranks(self) -> Array:
        """Of the within and the between part."""
        return (self.n - self.time_effects) * np.array([self.n_periods - 1, 1])

    @cached_property
    def regressors(self) -> Array:
        starts = range(self.first - 1, self.first - 1 - self.lags, -1)
        lagged = [self.history[:, start : start + self.n_periods] for start in starts]
        return np.concatenate([*lagged, self.x], axis=2)

    @cached_property
    def units(self) -> Array:
        """(m, K): the scale of each coefficient."""
        y, z = (self.centred(v).std(axis=1).mean(axis=0) for v in (self.y, self.regressors))
        return y[:, None] / z

    @cached_property
    def range(self) -> Weights:
        """One matrix with the eigenvalues of all, and so their common admissible range."""
        joined = [sparse.csr_array(sparse.block_diag(self.matrices))] if self.matrices else []
        return Weights(joined, self.n * max(len(self.matrices), 1))

    @cached_property
    def filters(self) -> list[Weights]:
        if len(self.matrices) <= 1:
            return [self.range]
        return [Weights([matrix], self.n) for matrix in self.matrices]

    def groups(self) -> Iterator[tuple[Weights, Array]]:
        """Each filter, with its equations."""
        for g, weights in enumerate(self.filters):
            yield weights, np.flatnonzero(self.group == g)

    def centred(self, values: Array) -> Array:
        """Less the mean of each period under time effects, or else the overall mean."""
        return values - values.mean(axis=0 if self.time_effects else (0, 1))

    @cached_property
    def origin(self) -> Array:
        """(m,): what is taken from the responses where their levels are instruments."""
        return self.history.mean(axis=(0, 1)) * self.center

    @cached_property
    def needs_constant(self) -> bool:
        """Whether a constant is an instrument for the differences. Centred levels cannot predict a
        common trend, which regressors may bring, or the responses show."""
        if not self.center or self.time_effects:
            return False
        changes = stacked(np.diff(self.history, axis=1))
        return bool(self.k or (np.abs(changes.mean(axis=0)) > changes.std(axis=0) / 2).any())

    def disturbances(self, coefficients: Array) -> Array:
        """u of equation 3.11, (n, T, m), from `centred` data."""
        return self.centred(self.y) - self.centred(self.regressors) @ coefficients.T

    def fitted_effects(self, coefficients: Array) -> tuple[Array, Array]:
        """The residuals' means by entity (n, m), and any by period (T, m) less the overall one."""
        residuals = self.y - self.regressors @ coefficients.T
        by_period = residuals.mean(axis=0) - residuals.mean(axis=(0, 1))
        return residuals.mean(axis=1), by_period * self.time_effects

    def spatial_lag(self, values: Array) -> Array:
        """Of (n, ..., m), each variable by its equation's matrix."""
        lagged = np.zeros(values.shape)
        for weights, own in self.groups():
            for matrix in weights.matrices:
                lagged[..., own] = multiply(matrix, values[..., own])
        return lagged

    def filtered(self, values: Array, lam: Array, weights: Weights) -> Array:
        """The Cochrane-Orcutt transformation 3.2, which then also removes any time effects."""
        spatial = weights.at(lam)
        values = spatial.apply(values)
        if self.time_effects:
            b = spatial.apply(np.ones(self.n))
            values = values - np.multiply.outer(b, np.tensordot(b / (b @ b), values, 1))
        return values

    def each_filtered(self, values: Array, lam: Array) -> Array:
        """`filtered` for (n, ..., m), each variable by its equation's filter."""
        result = np.empty(values.shape)
        for weights, own in self.groups():
            result[..., own] = self.filtered(values[..., own], lam, weights)
        return result


def check(problem: Problem) -> None:
    problem.panel.layout.periods.require_even_steps("a VAR")
    problem.weights.require_fixed(problem.model_name, "NetworkGMM for each variable")
    names = [*problem.regressor_names, *problem.variables]
    if problem.n_periods < 2:
        raise DeficientDataError(
            f"A VAR with lags={problem.lags} needs {problem.panel.lost + 2} periods, and there "
            f"are {problem.panel.lost + problem.n_periods}."
        )
    if problem.ranks[0] <= len(names) or problem.ranks[1] <= 2 * problem.m + 1:
        raise DeficientDataError(
            f"{problem.n} entities are too few for this VAR. Use more, or fewer variables or lags."
        )
    columns = np.concatenate([problem.regressors, problem.y], axis=2)
    lengths = np.linalg.norm(columns, axis=(0, 1))
    triangle = triangular_factor(stacked(components(problem.centred(columns))[0]))
    require_not_absorbed(triangle, lengths, names, problem.m)
