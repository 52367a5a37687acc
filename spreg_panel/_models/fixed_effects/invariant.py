"""The effects of covariates that the fixed effects absorb (Meng and Yang, 2024, below 2.1).

The effects are split into Z gamma and a remainder that is orthogonal to Z, so gamma is their least
squares coefficient. The paper gives no standard error. Ours adds the error from the estimated
parameters, that from the innovations, and if the remainder is random its own, as in Pesaran and
Zhou (2018).
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ..._errors import DeficientDataError, IdentificationError, first_few
from ..._inference.clustered import clustered_covariance, made_positive, period_influence
from ..._inference.clustering import is_over_time
from ..._inference.covariance import Covariance
from ..._inference.scores import OwnTerms, Scores
from ..._numerics.blocks import blocks
from ..._numerics.dense import independent_columns, left_inverse
from ..._typing import Array
from .covariates import Covariates
from .problem import Problem
from .reduced_form import FixedEffectsReducedForm
from .scores import Evaluation
from .solution import Solution

# The entities' own variances are exact while probing them takes no more cells than this.
_MOST_CELLS, _LEAST_PROBES = 2**23, 16


class Decomposition:
    """`used` marks the entities, or the periods, whose effect is identified."""

    def __init__(
        self,
        problem: Problem,
        solution: Solution,
        fitted: FixedEffectsReducedForm,
        covariates: Covariates,
        labels: pd.Index,
    ) -> None:
        self._problem, self._solution, self._evaluation = problem, solution, fitted.evaluation
        self._by_entity = covariates.by_entity
        effects = fitted.fitted_effects[not self._by_entity]
        self.used = used = ~np.isnan(effects)
        if (lacking := used & np.isnan(covariates.values).any(axis=1)).any():
            raise DeficientDataError(
                f"A covariate is missing (NaN) for {first_few(labels[lacking])}. Fill it in."
            )
        z = covariates.values[used]
        self.df = len(z) - z.shape[1] - 1
        if self.df < 1:
            raise DeficientDataError(
                f"{len(z)} identified effects are too few for {z.shape[1]} covariates. Use fewer."
            )
        lengths, z = np.linalg.norm(z, axis=0), z - z.mean(axis=0)
        if len(kept := independent_columns(z, lengths)[1]) < z.shape[1]:
            raise IdentificationError(
                f"{first_few(np.delete(covariates.names, kept))} is constant, or collinear with "
                "the other covariates. Drop it."
            )
        # What takes the effects to gamma, and each one's residual and leverage.
        self._weights, self._residuals = np.zeros((len(used), z.shape[1])), np.zeros(len(used))
        self._weights[used] = left_inverse(z).T
        self.params = effects[used] @ self._weights[used]
        self._residuals[used] = effects[used] - effects[used].mean() - z @ self.params
        self._leverages = np.zeros(len(used))
        self._leverages[used] = 1 / len(z) + (z * self._weights[used]).sum(axis=1)

    def covariance(self, is_random: bool) -> tuple[Array, int | None]:
        """With the degrees of freedom of its tests."""
        slopes, clustering = self._slopes(), self._solution.clustering
        total = slopes @ Covariance(self._solution.covariance).dense() @ slopes.T
        if not is_random:
            return total + self._weights.T @ self._noise(self._weights), None
        parts, is_wide = self._weights * self._residuals[:, None], False
        if clustering is not None and self._by_entity:
            is_wide = clustering.joins_entities
            is_wide &= not is_over_time(clustering.kind, clustering.groups)
        if clustering is not None and is_wide:
            own = made_positive(clustered_covariance(Scores.of(OwnTerms(parts)), clustering))[0]
            return total + own, min(self.df, clustering.df)
        if self._by_entity:
            parts = parts / np.sqrt(np.maximum(1 - self._leverages, 1e-8))[:, None]
            return made_positive(total + parts.T @ parts + self._shared_noise())[0], self.df
        if clustering is not None and clustering.kind == "driscoll-kraay":
            influence = period_influence(parts.T, clustering)
            return total + influence @ influence.T, min(self.df, clustering.df)
        variance = self._residuals @ self._residuals / self.df
        return total + variance * self._weights.T @ self._weights, self.df

    def _of(self, evaluation: Evaluation) -> Callable[[Array], Array]:
        def gamma(params: Array) -> Array:
            regression = evaluation.decompose(params)
            return (regression.entity if self._by_entity else regression.time)[:, 0] @ self._weights

        return gamma

    def _slopes(self) -> Array:
        """(covariates, parameters): the derivative of gamma."""
        problem, params, k = self._problem, self._solution.params, self._problem.k
        slopes, gamma = np.zeros((len(self.params), len(params))), self._of(self._evaluation)
        # Gamma is linear in the slopes, so any step is exact.
        for j, step in enumerate(np.diag(np.abs(params) + (params == 0))[:k]):
            slopes[:, j] = (gamma(params + step) - gamma(params)) / step[j]
        for j, step in enumerate(np.diag(1e-5 * problem.specification.units), k):
            up, down = (
                self._of(Evaluation(problem, params[k:-1] + h, self._solution.method))(params)
                for h in (step, -step)
            )
            slopes[:, j] = (up - down) / (2 * step.sum())
        return slopes

    def _noise(self, weights: Array) -> Array:
        """The covariance that the innovations give the estimated effects, times `weights`."""
        process, projection = self._evaluation.process, self._evaluation.projection
        n, n_periods = self._problem.observed.shape
        other = np.zeros((n_periods if self._by_entity else n, weights.shape[1]))
        loadings = projection.loadings(*((weights, other) if self._by_entity else (other, weights)))
        time = process.time
        loadings = time.mix(time.root @ time.root.T, process.error.solve(loadings, transpose=True))
        regression = projection.regress(process.error.solve(loadings))
        return self._solution.params[-1] * (
            regression.entity if self._by_entity else regression.time
        )

    def _shared_noise(self) -> Array:
        """The part of gamma's variance that comes from noise which different entities share.

        The residuals hold each entity's own. In a large panel that is found by probes, each with
        seeded signs on entities that are seldom neighbours.
        """
        problem, weights, n = self._problem, self._weights, len(self.used)
        if problem.is_complete and not len(problem.specification.error):
            return np.zeros((len(self.params),) * 2)
        rng, count = (
            np.random.default_rng(0),
            min(n, max(_MOST_CELLS // problem.y.size, _LEAST_PROBES)),
        )
        probe_of, signs = rng.permutation(n) % count, rng.choice([-1.0, 1.0], n) * self.used
        own = np.zeros(n)
        for block in blocks(count, problem.y.size):
            probes = signs[:, None] * (probe_of[:, None] == np.arange(count)[block])
            # Centred, since the level of all the effects is a matter of normalisation.
            images = self._noise(probes - np.outer(self.used, probes[self.used].mean(axis=0)))
            own += (probes * (images - images[self.used].mean(axis=0))).sum(axis=1)
        return weights.T @ self._noise(weights) - weights.T @ (own[:, None] * weights)
