"""The scores of `Evaluation` cell by cell, with the effects as one more period. Derived here.

A spatial score is a'e + e'X e + m'Y m, where m = mu / sqrt(ratio) and Y is X's counterpart for the
effects. If the weights change, Y is their mean over time, and the rest of that term joins a.
"""

from functools import cached_property

import numpy as np

from ..._inference.cell_terms import CellTerms, SpatialForms
from ..._inference.scores import OwnTerms, Scores, Terms
from ..._numerics.multipliers import Multipliers
from ..._typing import Array
from .mixed_likelihood import Evaluation
from .whitening import Whitening


class CellScores:
    def __init__(self, evaluation: Evaluation, theta: Array) -> None:
        self._evaluation, self._theta, self._parts = evaluation, theta, evaluation.residuals(theta)
        self._problem, self._process = evaluation.problem, evaluation.process
        self._mixed, self._whitening = evaluation.mixed, Whitening(evaluation.mixed)
        present = self._problem.panel.present.T[
            :, : 1 if self._process.specification.is_fixed else None
        ]
        self._shares = present / np.maximum(present.sum(axis=1, keepdims=True), 1)

    def scores(self) -> Scores:
        """`Evaluation.score`."""
        problem, process, k = self._problem, self._process, self._problem.k
        sigma2, count = self._evaluation.sigma2(self._theta), process.n_spatial
        size = len(self._theta) + (process.moran_matrix is not None)
        places, first_of_effects = np.eye(size) / sigma2, k + count + problem.ar
        variances = np.arange(first_of_effects + len(problem.effect_weights), size)
        places[:, variances] /= 2 * sigma2
        linear = self._linear()
        weights: dict[Terms, Array] = {
            OwnTerms(linear): places[:, : linear.shape[2]],
            OwnTerms(self._within(sigma2)): places[
                :, np.r_[k + count : first_of_effects, variances]
            ],
        }
        if (spatial := np.r_[k : k + count, first_of_effects : variances[0]]).size:
            weights[self._quadratic()] = places[:, spatial]
        return Scores(weights)

    def _joined(self, cells: Array, effects: Array | float = 0.0) -> Array:
        """(n, T + 1, ...); without effects, just the `cells`."""
        last = np.broadcast_to(effects, cells[:, :1].shape)
        return np.hstack([cells, last]) if self._problem.has_effects else cells

    def _moves_effects(self, j: int) -> bool:
        return j < self._process.n_lags or not self._problem.has_unfiltered_effects

    def _on_effects(self, j: int, values: Array, transpose: bool = False) -> Array:
        """(n, 1): the mean over time of what direction j does to the effects a."""
        process, shares = self._process, self._shares
        multiplier = (process.lag if self._problem.has_unfiltered_effects else process).multiplier
        if transpose:
            return multiplier(j, shares * values, True).sum(axis=1, keepdims=True)
        images = multiplier(j, values.repeat(shares.shape[1], axis=1), False)
        return (shares * images).sum(axis=1, keepdims=True)

    def _linear(self) -> Array:
        """The terms of a'e, for the slopes and the first of the spatial directions."""
        process, parts, columns = (
            self._process,
            self._parts,
            [self._evaluation.columns.errors[:, :, :-1]],
        )
        is_steady = process.specification.is_fixed or self._problem.has_unfiltered_effects
        vectors = self._evaluation.score_vectors(self._theta, parts)
        for j, vector in enumerate(vectors[: process.n_lags if is_steady else process.n_spatial]):
            noise = process.direction(j, parts.errors) + self._mixed.spread(
                self._on_effects(j, parts.effects)
            )
            columns.append(self._mixed.residuals(vector - noise).errors)
        white = self._whitening.white(np.dstack([*columns, parts.errors]))
        return self._joined(white[:, :, :-1] * white[:, :, -1:])

    @cached_property
    def _expected(self) -> tuple[Array, Array]:
        """What the squared errors (n, T) and pulls (n, 1) would be on average, given their sums."""
        which, whitening = self._problem.patterns.which, self._whitening
        errors = np.einsum("ptt->pt", whitening.own_blocks)[which]
        pulls = whitening.pull_variances[which, None]
        errors *= (self._parts.errors**2).sum() / errors.sum()
        return errors, pulls * (self._parts.pull**2).sum() / pulls.sum()

    def _within(self, sigma2: float) -> Array:
        """The centred terms for psi and the variances."""
        errors, (squares, pulls) = self._parts.errors[:, :, 0], self._expected
        terms = []
        for slope in self._process.time.slopes:
            means = np.einsum("ts,pst->pt", slope, self._whitening.own_blocks)
            centred = errors * (errors @ slope) - sigma2 * means[self._problem.patterns.which]
            terms.append(self._joined(centred - squares * centred.sum() / squares.sum()))
        terms.append(self._joined(errors**2 - squares))
        if self._problem.has_effects:
            terms.append(self._joined(0 * errors, self._parts.pull**2 - pulls))
        return np.dstack(terms)

    def _multiplier(self, j: int, values: Array, transpose: bool) -> Array:
        """X and Y, on (n, T + 1)."""
        process, c = self._process, self._mixed.effect_filter
        cells, effects = np.split(values, [process.n_periods], axis=1)
        if j >= process.n_spatial:
            return self._joined(0 * cells, c.multiplier(j - process.n_spatial, effects, transpose))
        cells = process.direction(j, np.ascontiguousarray(cells[:, :, None]), transpose)[:, :, 0]
        if not (effects.size and self._moves_effects(j)):
            return self._joined(cells)
        first, last = (c.apply, c.solve) if transpose else (c.solve, c.apply)
        return self._joined(
            cells, last(self._on_effects(j, first(effects, transpose), transpose), transpose)
        )

    def _quadratic(self) -> CellTerms:
        process, c, ratio = self._process, self._mixed.effect_filter, self._mixed.ratio
        errors, diagonals = self._parts.errors[:, :, 0], []
        for j, own in enumerate(process.diagonals(rough=True)):
            of_effects = (self._shares * own).sum(axis=1, keepdims=True) * self._moves_effects(j)
            diagonals.append(self._joined(np.broadcast_to(own, errors.shape), of_effects))
        if len(c.weights):
            of_effects = Multipliers(
                [c.slope(j) for j in range(len(c.weights))], c.solver
            ).diagonals
            diagonals += [self._joined(0 * errors, own[:, None]) for own in of_effects]
        forms = SpatialForms(self._multiplier, np.array(diagonals), np.zeros((process.n, 1)), 0)
        squares, pulls = self._expected
        return CellTerms(
            forms,
            np.zeros((len(diagonals), 1, 1)),
            self._joined(errors, np.sqrt(ratio) * self._parts.pull),
            self._joined(squares, ratio * pulls),
        )
