"""Estimation errors as linear-quadratic forms in a period's innovations, and their covariance."""

from dataclasses import dataclass, replace

import numpy as np

from .._typing import Array, Matrix


@dataclass(frozen=True)
class Influence:
    """Form p is e'linear[:, p] + sum(quadratic[p, r] * e'A_r e), centred.

    The symmetric sparse A_r are `forms`, and `errors` (n,) estimates e.
    """

    linear: Array
    quadratic: Array
    forms: list[Matrix]
    errors: Array

    def combined(self, weights: Array) -> "Influence":
        """The forms ``weights @ self``."""
        return replace(self, linear=self.linear @ weights.T, quadratic=weights @ self.quadratic)

    def joined(self, other: "Influence") -> "Influence":
        """These forms, then `other`'s."""
        linear = np.hstack([self.linear, other.linear])
        return replace(self, linear=linear, quadratic=np.vstack([self.quadratic, other.quadratic]))

    @property
    def diagonals(self) -> Array:
        return np.array([form.diagonal() for form in self.forms])

    @property
    def own_terms(self) -> Array:
        """(n, forms): what each entity contributes through its own innovation alone."""
        squares = self.errors**2
        quadratic = (self.diagonals * (squares - squares.mean())).T @ self.quadratic.T
        return self.linear * self.errors[:, None] + quadratic


def joint_covariance(periods: list[Influence], robust: bool) -> Array:
    """Of all periods' forms, period after period.

    Innovations are independent across entities, but an entity's may be correlated over time. If not
    `robust` they are normal, with the same covariance for all entities.
    """
    products = _Products()
    own = [period.own_terms if robust else period.linear for period in periods]
    blocks: list[list[Array]] = [[np.empty(0)] * len(periods) for _ in periods]
    for t, first in enumerate(periods):
        for s, second in enumerate(periods[: t + 1]):
            shared = first.errors * second.errors
            linear = own[t].T @ own[s]
            if not robust:
                shared, linear = np.full(len(shared), shared.mean()), linear * shared.mean()
            traces = np.array(
                [[shared @ (products(a, b) @ shared) for b in second.forms] for a in first.forms]
            )
            if robust:
                traces -= (first.diagonals * shared**2) @ second.diagonals.T
            blocks[t][s] = linear + 2 * first.quadratic @ traces @ second.quadratic.T
            blocks[s][t] = blocks[t][s].T
    return np.block(blocks)


class _Products:
    """Elementwise products, kept for the latest few pairs since fixed weights repeat them."""

    def __init__(self) -> None:
        self._kept: dict[tuple[int, int], Matrix] = {}

    def __call__(self, first: Matrix, second: Matrix) -> Matrix:
        if (key := (id(first), id(second))) not in self._kept:
            if len(self._kept) > 200:
                self._kept.clear()
            self._kept[key] = first.multiply(second)
        return self._kept[key]
