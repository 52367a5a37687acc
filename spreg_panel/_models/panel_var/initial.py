"""Initial estimation (section 3.1): instrumental variables, then the spatial GM estimator.

Under efficient weights, the first within and between moments give Omega_epsilon and Omega_1
outright, so both are positive definite. The others, less their expectations, are free of the
variances and quadratic in lambda, and the criterion is minimised exactly.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple, Protocol

import numpy as np
from scipy import linalg, sparse

from ..._errors import IdentificationError
from ..._inference.error_moments import MomentSystem
from ..._inference.instruments import first_stage_strength, instrument_basis, two_stage
from ..._inference.scores import OwnTerms, Scores
from ..._numerics.dense import inverse_root
from ..._numerics.multipliers import Multipliers
from ..._numerics.routes import product
from ..._processes.components import components, from_components, stacked
from ..._processes.filters import multiply
from ..._typing import Array
from .problem import Problem
from .residuals import Residuals


class FirstEstimate(Protocol):
    """Consistent coefficients (m, K), whose residuals the spatial moments use."""

    @property
    def coefficients(self) -> Array: ...

    def errors(self, residuals: Residuals) -> Scores: ...


class FirstStep:
    """Equation 3.7. Each differenced lag is instrumented by the level one period before it."""

    def __init__(self, problem: Problem) -> None:
        self._problem, lagged = problem, problem.m * problem.lags
        y, z = (np.diff(values, axis=1) for values in (problem.y, problem.regressors))
        levels = problem.regressors[:, :-1, :lagged] - np.tile(problem.origin, problem.lags)
        instruments = np.concatenate([levels, z[..., lagged:]], axis=2)
        if problem.time_effects:
            y, z, instruments = map(problem.centred, (y, z, instruments))
        elif problem.needs_constant:
            instruments = np.pad(instruments, ((0, 0), (0, 0), (0, 1)), constant_values=1)
        basis = instrument_basis(stacked(instruments))
        try:
            fits = [two_stage(column, stacked(z), basis) for column in stacked(y).T]
        except IdentificationError:
            raise IdentificationError(
                "Past levels do not predict the changes of every variable, so they cannot serve as "
                'instruments. With one lag and no regressor, use method="qml"; otherwise drop '
                "the variable that they do not predict."
            ) from None
        self.coefficients = np.array([fit.coefficients for fit in fits])
        self.strength = first_stage_strength(stacked(z), basis, fits[0].loading)
        self._loading = fits[0].loading.reshape(z.shape)

    def _loadings(self, lam: Array) -> Array:
        """(n, T - 1, m, K): what takes the differenced innovations to the estimation errors."""
        by_group = [w.at(lam).solve(self._loading, transpose=True) for w in self._problem.filters]
        return np.stack([by_group[g] for g in self._problem.group], axis=2)

    def errors(self, residuals: Residuals) -> Scores:
        """The m K errors of equation 3.7, inv(Z'Z) Z' (Delta u), as a sum over entities."""
        changes = np.diff(residuals.composite, axis=1)
        own = np.einsum("itak,ita->iak", self._loadings(residuals.lam), changes)
        return Scores.of(OwnTerms(own.reshape(len(own), -1)))

    def homoskedastic_covariance(self, residuals: Residuals) -> Array:
        """(m K, m K): the covariance of `errors` if every innovation has variance Omega_epsilon."""
        padded = np.pad(self._loadings(residuals.lam), ((0, 0), (1, 1), (0, 0), (0, 0)))
        on_levels = np.diff(padded, axis=1).reshape(-1, self.coefficients.size)
        ones = np.ones((self.coefficients.shape[1],) * 2)
        return on_levels.T @ on_levels * np.kron(residuals.variances[0], ones)


class SpatialMoments:
    """Section 3.1.2. Moment r of a component is e[a]'A e[b], with A = `networks`[`which`[r]]."""

    def __init__(self, problem: Problem, coefficients: Array, between: bool) -> None:
        self._problem = problem
        self._choose_moments()
        u = problem.disturbances(coefficients)
        pair = np.stack([u, problem.spatial_lag(u)], axis=2)
        # For each component, (n, T or 1, 2, m).
        self._parts = components(problem.centred(pair) if problem.time_effects else pair)
        self._quadratics = [self._cross_products(part) for part in self._parts[: 1 + between]]
        rough = np.diag(self._variances(np.zeros(1))[0].diagonal())
        first_root = self._weighted([rough]).solve(0, 0.0)
        self._system = self._weighted(self._variances(first_root.point)[: 1 + between])
        self.root = self._system.solve(0, 0.0)

    def _choose_moments(self) -> None:
        """The matrices W'W and W' of equation 3.16, less the multiple of I that centres them."""
        problem, variables = self._problem, range(self._problem.m)
        w, group = problem.matrices, problem.group.tolist()
        pairs = combinations_with_replacement(variables, 2)
        keys = [(a, b, (group[a], group[b])) for a, b in pairs]
        keys += [(a, b, (group[a], -1)) for a, b in np.ndindex(problem.m, problem.m)]
        distinct = list(dict.fromkeys(key for *_, key in keys))
        self._a, self._b, self._which = np.array([(a, b, distinct.index(k)) for a, b, k in keys]).T
        self._networks = []
        for g, h in distinct:
            matrix = sparse.csr_array(w[g].T if h < 0 else product(w[g].T, w[h]))
            trace = matrix.trace() - problem.time_effects * matrix.sum() / problem.n
            identity = sparse.eye_array(problem.n, format="csr")
            self._networks.append(matrix - trace / problem.ranks[1] * identity)
        together = Multipliers(self._networks)
        self._traces = [together.traces(together, transpose) for transpose in (True, False)]

    def _cross_products(self, part: Array) -> Array:
        """(moments, 2, 2): each moment as a quadratic form in (1, -lambda); see equation 3.23."""
        axes = ((0, 1), (0, 1))
        every = np.array([np.tensordot(part, multiply(n, part), axes) for n in self._networks])
        chosen = every[self._which, :, self._a, :, self._b]
        return (chosen + chosen.transpose(0, 2, 1)) / 2

    def _innovations(self, lam: Array) -> list[Array]:
        """u - lambda W u (equation 3.18), within (n, T, m) and between (n, 1, m)."""
        return [part[:, :, 0] - lam[0] * part[:, :, 1] for part in self._parts]

    def _variances(self, lam: Array) -> list[Array]:
        pairs = zip(self._innovations(lam), self._problem.ranks)
        return [np.tensordot(e, e, ((0, 1), (0, 1))) / rank for e, rank in pairs]

    def _weighted(self, variances: list[Array]) -> MomentSystem:
        """By the moments' covariance under normality, for as many components as `variances`."""
        a, b, roots = self._a, self._b, []
        along, across = (traces[np.ix_(self._which, self._which)] for traces in self._traces)
        for omega, rank in zip(variances, self._problem.ranks):
            covariance = omega[np.ix_(a, a)] * omega[np.ix_(b, b)] * along
            covariance += omega[np.ix_(a, b)] * omega[np.ix_(b, a)] * across
            roots.append(inverse_root(rank * covariance))
        moments = np.concatenate(self._quadratics[: len(roots)])
        no_loadings = np.empty((len(moments), 0))
        return MomentSystem(moments, no_loadings, linalg.block_diag(*roots), self._problem.range)

    def errors(self, first: FirstEstimate) -> Scores:
        """Lambda's estimation error, with the first step's effect on it."""
        problem, lam = self._problem, self.root.point
        sensitivity = self._system.sensitivity(lam, self.root.at_bound).reshape(-1, len(self._a))
        errors = self._innovations(lam)
        total = Scores.of(OwnTerms(np.zeros((problem.n, 1))))
        gradients = [np.zeros(e.shape) for e in errors]
        for weights, e, gradient in zip(sensitivity, errors, gradients):
            blocks = np.zeros((len(self._networks), problem.m, problem.m))
            blocks[self._which, self._a, self._b] = weights
            for network, block in zip(self._networks, blocks):
                over_time = np.kron(np.eye(e.shape[1]), block)
                total += Scores.quadratic(Multipliers([network]), e, over_time[None])
                gradient += multiply(network, e) @ block.T + multiply(network.T, e) @ block
        if len(problem.matrices) == 1:
            # Residuals at any coefficients then follow the same spatial process.
            return total
        residuals = Residuals(problem, first.coefficients, lam)
        slopes = residuals.slopes(from_components(*gradients))
        return total + first.errors(residuals).combined(slopes[None, :-1])


class GivenStep(NamedTuple):
    """A first estimate by another method, with the errors of its coefficients."""

    coefficients: Array
    scores: Scores

    def errors(self, residuals: Residuals) -> Scores:
        return self.scores


class InitialFit:
    """Section 3.1: instrumental variables (equation 3.7), then lambda by spatial GM (3.23).

    If given, `other` makes the estimate that replaces the instrumental variables.
    """

    def __init__(
        self, problem: Problem, between: bool, other: Callable[[], GivenStep] | None = None
    ) -> None:
        self._problem = problem
        self.lam, self.at_bound = np.empty(0), np.empty(0, dtype=bool)
        self.errors = Scores.of(OwnTerms(np.empty((problem.n, 0))))
        if problem.matrices:
            first: FirstEstimate = self.first if other is None else other()
            moments = SpatialMoments(problem, first.coefficients, between)
            self.lam, self.at_bound = moments.root.point, moments.root.at_bound
            self.errors = moments.errors(first)

    @cached_property
    def first(self) -> FirstStep:
        return FirstStep(self._problem)


def spatial_moments_estimate(problem: Problem, coefficients: Array) -> Array:
    """Lambda (1,) by the within moments, which assume nothing of the effects or the start."""
    return SpatialMoments(problem, coefficients, between=False).root.point


def variance_errors(residuals: Residuals, of_estimates: Scores) -> tuple[Array, Scores]:
    """The upper triangles of Omega_epsilon and Omega_mu, and their estimation errors.

    Omega_mu = (Omega_1 - Omega_epsilon) / T, as below equation 3.17. `of_estimates` are the errors
    of the coefficients and lambda.
    """
    problem = residuals.problem
    rows, columns = np.triu_indices(problem.m)
    own, slopes = [], []
    for c, (part, rank) in enumerate(zip(residuals.parts, problem.ranks)):
        own.append((part.transpose(0, 2, 1) @ part)[:, rows, columns] / rank)
        for a, b in zip(rows, columns):
            gradients = [np.zeros(each.shape) for each in residuals.parts]
            gradients[c][..., a] += part[..., b] / rank
            gradients[c][..., b] += part[..., a] / rank
            slopes.append(residuals.slopes(from_components(*gradients)))
    squares = np.hstack(own)
    errors = Scores.of(OwnTerms(squares - squares.mean(axis=0)))
    errors += of_estimates.combined(np.array(slopes))
    change = np.kron([[1, 0], [-1 / problem.n_periods, 1 / problem.n_periods]], np.eye(len(rows)))
    return change @ squares.sum(axis=0), errors.combined(change)
