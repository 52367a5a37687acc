"""Which factors there are, and the normalisation that makes their values parameters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._typing import Array


@dataclass(frozen=True)
class Factors:
    """`count` estimated factors, and after them, with `entity_effects`, a known one of ones.

    The estimated ones are the identity in the last periods. Beside the known one they are also zero
    in the period `origin`, since the entity effects take up any constant.
    """

    n_periods: int
    count: int
    entity_effects: bool
    origin: int | None

    @property
    def total(self) -> int:
        return self.count + self.entity_effects

    @cached_property
    def free_periods(self) -> Array:
        earlier = np.arange(self.n_periods - self.count)
        return earlier[earlier != (self.origin or 0)] if self.entity_effects else earlier

    @cached_property
    def free(self) -> tuple[Array, Array]:
        """The period and the factor of each parameter, factor by factor."""
        periods = self.free_periods
        return np.tile(periods, self.count), np.arange(self.count).repeat(len(periods))

    def matrix(self, values: Array) -> Array:
        """(T, total), from the parameters."""
        factors = np.eye(self.n_periods, self.total, k=self.count - self.n_periods)
        factors[:, self.count :] = 1
        factors[self.free] = values
        return factors

    def normalized(self, vectors: Array) -> Array:
        """The parameters of the factors that the columns of `vectors` (T, count) span."""
        if self.entity_effects:
            vectors = vectors - vectors[self.origin or 0]
        last = vectors[self.n_periods - self.count :]
        return np.clip(vectors @ np.linalg.pinv(last), -20, 20)[self.free]

    @property
    def plain_guess(self) -> Array:
        """Parameters from no data: ones, or beside entity effects powers of time."""
        if not (self.entity_effects and self.count):
            return np.ones(len(self.free[0]))
        time = np.linspace(0, 1, self.n_periods)[:, None]
        return self.normalized(time ** np.arange(1, self.count + 1))


def leading_vectors(products: Array, count: int) -> Array:
    """(T, count): the principal components, from cross-products (T, T)."""
    return np.linalg.eigh(products)[1][:, len(products) - count :]


def best_origin(vectors: Array) -> int:
    """The first period, unless factors like `vectors` (T, count) are nearly the same there as at
    the end. The normalisation would then divide by almost zero."""
    count = vectors.shape[1]
    gaps = np.abs(np.linalg.det(vectors[-count:] - vectors[:-count, None]))
    return 0 if gaps[0] >= gaps.max() / 2 else int(gaps.argmax())
