"""The quadratic parts of the spatial scores of a model with fixed effects, cell by cell."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._typing import Array


@dataclass(frozen=True, eq=False)
class SpatialForms:
    """r matrices that act on the entities within each period: QG_j for the first `n_lags`, which
    are those of spatial lags, and QG_jQ for the rest.

    `multiplier(j, values, transpose)` applies G_j to (n, T), and `own` (r, n, 1 or T) holds its
    diagonal. Q = I - bb' removes time effects: `b` (n, 1 or T) is of unit length, or zero.
    """

    multiplier: Callable[[int, Array, bool], Array]
    own: Array
    b: Array
    n_lags: int

    def across(self, values: Array) -> Array:
        """Q @ values."""
        return values - self.b * (self.b * values).sum(axis=0) if self.b.any() else values

    @cached_property
    def diagonals(self) -> Array:
        """(r, n, 1 or T)."""
        b, diagonals = self.b, list(self.own)
        for j in range(len(diagonals) * b.any()):
            diagonals[j] = diagonals[j] - b * self.multiplier(j, b, True)
            if j >= self.n_lags:
                diagonals[j] = diagonals[j] - b * self.across(self.multiplier(j, b, False))
        return np.array(diagonals)

    def symmetrised(self, j: int, values: Array) -> Array:
        """The form plus its transpose, times `values`."""
        inner = self.across(values)
        if j < self.n_lags:
            return self.across(self.multiplier(j, values, False)) + self.multiplier(j, inner, True)
        return self.across(self.multiplier(j, inner, False) + self.multiplier(j, inner, True))

    def hollowing(self) -> Array:
        """(r, n, 1 or T): the d for which each form less Q diag(d) Q has a zero diagonal.

        It solves (Q * Q) d = the diagonal, where Q * Q is diagonal plus a matrix of rank one.
        """
        squares, scale = self.b**2, 1 - 2 * self.b**2
        first, along = self.diagonals / scale, squares / scale
        shared = (squares * first).sum(axis=1, keepdims=True) / (1 + (squares * along).sum(axis=0))
        return first - along * shared


@dataclass(frozen=True, eq=False)
class CellTerms:
    """The sums e'A_j e over the periods, for A_j = form j less Q diag(`centres[j]`) Q.

    `errors` is (n, T), and `centres` (r, n or 1, 1 or T). `observed` (n, T) marks the cells whose
    squared errors have a common mean.
    """

    forms: SpatialForms
    centres: Array
    errors: Array
    observed: Array

    @cached_property
    def _diagonals(self) -> Array:
        squares = self.forms.b**2
        shared = (squares * self.centres).sum(axis=1, keepdims=True)
        return self.forms.diagonals - self.centres * (1 - 2 * squares) - squares * shared

    @cached_property
    def own(self) -> Array:
        """(n, T, r)."""
        return np.moveaxis(self._diagonals * centred_squares(self.errors, self.observed), 0, 2)

    def between(self, among: Array) -> Array:
        """(n, T, r): each cell's products with the other entities' cells `among` (n, T)."""
        errors, across, products = self.errors * among, self.forms.across, []
        for j, (centres, diagonal) in enumerate(zip(self.centres, self._diagonals)):
            image = self.forms.symmetrised(j, errors) - 2 * across(centres * across(errors))
            products.append(errors * (image - 2 * diagonal * errors))
        return np.stack(products, axis=2)


def centred_squares(errors: Array, observed: Array) -> Array:
    """(n, T): the squared errors, less their mean in the cells that are `observed`."""
    return errors**2 - observed * np.vdot(errors, errors) / observed.sum()
