"""The multivariate spatial moment estimator of section 3.1.2.

Under efficient weights, the first within and between moments give Omega_epsilon and Omega_1
outright, so both are positive definite. The others, less their expectations, are free of the
variances and quadratic in lambda, and the criterion is minimised exactly.
"""

from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg, sparse

from ..._inference.error_moments import MomentSystem
from ..._inference.scores import OwnTerms, Scores
from ..._numerics.dense import inverse_root
from ..._numerics.multipliers import Multipliers
from ..._numerics.routes import product
from ..._processes.components import components, from_components
from ..._processes.filters import multiply
from ..._typing import Array
from .first_step import FirstStep
from .problem import Problem
from .residuals import Residuals


class SpatialMoments:
    """Moment r of a component is e[a]'A e[b], with A = `networks`[`which`[r]]."""

    def __init__(self, problem: Problem, first: FirstStep, between: bool) -> None:
        self._problem, self._first = problem, first
        self._choose_moments()
        u = problem.disturbances(first.coefficients)
        pair = np.stack([u, problem.spatial_lag(u)], axis=2)
        # For each component, (n, T or 1, 2, m).
        self._parts = components(problem.centred(pair) if problem.time_effects else pair)
        self._quadratics = [self._cross_products(part) for part in self._parts[: 1 + between]]
        rough = np.diag(self._variances(np.zeros(1))[0].diagonal())
        pilot = self._weighted([rough]).solve(0, 0.0)
        self._system = self._weighted(self._variances(pilot.point)[: 1 + between])
        self.found = self._system.solve(0, 0.0)

    def _choose_moments(self) -> None:
        problem, variables = self._problem, range(self._problem.m)
        w, group = problem.matrices, problem.group.tolist()
        keys = [
            (a, b, (group[a], group[b])) for a, b in combinations_with_replacement(variables, 2)
        ]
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
        axes = ((0, 1), (0, 1))
        every = np.array([np.tensordot(part, multiply(n, part), axes) for n in self._networks])
        chosen = every[self._which, :, self._a, :, self._b]
        return (chosen + chosen.transpose(0, 2, 1)) / 2

    def _errors(self, lam: Array) -> list[Array]:
        return [part[:, :, 0] - lam[0] * part[:, :, 1] for part in self._parts]

    def _variances(self, lam: Array) -> list[Array]:
        pairs = zip(self._errors(lam), self._problem.ranks)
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

    def errors(self) -> Scores:
        """Lambda's estimation error, with the first step's effect on it."""
        problem, lam = self._problem, self.found.point
        sensitivity = self._system.sensitivity(lam, self.found.at_bound).reshape(-1, len(self._a))
        errors = self._errors(lam)
        total, pulls = (
            Scores.of(OwnTerms(np.zeros((problem.n, 1)))),
            [np.zeros(e.shape) for e in errors],
        )
        for weights, e, pull in zip(sensitivity, errors, pulls):
            blocks = np.zeros((len(self._networks), problem.m, problem.m))
            blocks[self._which, self._a, self._b] = weights
            for network, block in zip(self._networks, blocks):
                total += Scores.quadratic(
                    Multipliers([network]), e, np.kron(np.eye(e.shape[1]), block)[None]
                )
                pull += multiply(network, e) @ block.T + multiply(network.T, e) @ block
        if len(problem.matrices) == 1:
            # Residuals at any coefficients then follow the same spatial process.
            return total
        residuals = Residuals(problem, self._first.coefficients, lam)
        slopes = residuals.slopes(from_components(*pulls))
        return total + self._first.errors(residuals).combined(slopes[None, :-1])


def variance_errors(residuals: Residuals, of_estimates: Scores) -> tuple[Array, Scores]:
    """The distinct entries of Omega_epsilon and Omega_mu, and their estimation errors.

    `of_estimates` are those of the coefficients and lambda.
    """
    problem = residuals.problem
    rows, columns = np.triu_indices(problem.m)
    own, slopes = [], []
    for c, (part, rank) in enumerate(zip(residuals.parts, problem.ranks)):
        own.append((part.transpose(0, 2, 1) @ part)[:, rows, columns] / rank)
        for a, b in zip(rows, columns):
            pulls = [np.zeros(each.shape) for each in residuals.parts]
            pulls[c][..., a] += part[..., b] / rank
            pulls[c][..., b] += part[..., a] / rank
            slopes.append(residuals.slopes(from_components(*pulls)))
    squares = np.hstack(own)
    errors = Scores.of(OwnTerms(squares - squares.mean(axis=0))) + of_estimates.combined(
        np.array(slopes)
    )
    change = np.kron([[1, 0], [-1 / problem.n_periods, 1 / problem.n_periods]], np.eye(len(rows)))
    return change @ squares.sum(axis=0), errors.combined(change)
