"""The filters A and B and the serial process, at one value of their coefficients.

F = inv(L) B whitens the disturbances. Each coefficient has a direction G_j, with which its score is
a quadratic form in the whitened residuals:

    lag      F W inv(A) inv(F)      error    inv(L) M inv(F)      serial   slopes[j]

A Moran test adds its `moran_matrix`: an error filter with a coefficient of zero. The spatial
directions are inv(L) X_j L, where the multiplier X_j acts within each period.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._numerics.dense import to_dense
from .._numerics.multipliers import Multipliers
from .._numerics.roots import Root, find_root
from .._numerics.routes import product, solver_for, suits_dense
from .._numerics.threads import Threads, threads_for
from .._typing import Array, Matrix
from .filters import Weights, stack_periods
from .serial import AR_BOUND, invertible_twin, serial_process


@dataclass(frozen=True)
class Specification:
    """The spatial and serial specification. Coefficients are ordered lags, errors, AR, MA."""

    lag: Weights
    error: Weights
    ma: int
    n_periods: int
    ar: int = 0
    moran_matrix: Matrix | None = None

    @property
    def is_fixed(self) -> bool:
        is_fixed = self.moran_matrix is None or self.moran_matrix.shape[0] == self.lag.n
        return self.lag.is_fixed and self.error.is_fixed and is_fixed

    @property
    def is_sparse(self) -> bool:
        matrices = self.lag.matrices + self.error.matrices
        return not (self.lag.exponential or any(map(suits_dense, matrices)))

    def threads(self) -> Threads:
        """Threads pay only for large dense products."""
        return threads_for(0 if self.is_sparse else self.lag.n)

    @cached_property
    def tested(self) -> Weights:
        return Weights([self.moran_matrix], self.lag.n)

    @cached_property
    def shares_weights(self) -> bool:
        """Whether the lag and the error use the same matrices."""
        lags, errors = self.lag.matrices, self.error.matrices
        same_size = len(lags) == len(errors) > 0 and self.lag.size == self.error.size
        return same_size and all((w != m).nnz == 0 for w, m in zip(lags, errors))

    @cached_property
    def units(self) -> Array:
        return np.concatenate([self.lag.units, self.error.units, np.ones(self.ar + self.ma)])

    @property
    def start(self) -> Array:
        """Near zero, but not at it: there some effects drop out of an incomplete panel."""
        lags = 0.1 * self.lag.units / max(len(self.lag), 1)
        return np.append(lags, np.zeros(len(self.error) + self.ar + self.ma))

    def split(self, delta: Array) -> list[Array]:
        return np.split(delta, [len(self.lag), len(self.lag) + len(self.error)])

    def constrain(self, delta: Array) -> Array | None:
        lags, errors, serial = self.split(delta)
        kept_lags, kept_errors = self.lag.constrain(lags), self.error.constrain(errors)
        if kept_lags is None or kept_errors is None:
            return None
        psi = np.clip(serial[: self.ar], -AR_BOUND, AR_BOUND)
        return np.concatenate([kept_lags, kept_errors, psi, invertible_twin(serial[self.ar :])])

    def start_from(self, given: Array) -> Array:
        """The caller's starting values, with a moving average made invertible."""
        start, spatial = self.constrain(given), slice(len(given) - self.ma)
        if start is None or not np.allclose(start[spatial], given[spatial], rtol=1e-9, atol=0):
            kinds = "spatial or autoregressive" if self.ar else "spatial"
            raise ValueError(f"start_params has {kinds} coefficients outside the admissible range.")
        return start

    def search(
        self,
        score: Callable[[Array], Array],
        height: Callable[[Array], float],
        start: Array,
        maxiter: int,
        tol: float,
    ) -> Root:
        """A root of `score`. A lag and an error on the same weights can nearly trade places,
        which gives a second one; `height` then chooses between them."""
        root = find_root(score, self.constrain, start, self.units, maxiter, tol)
        if self.shares_weights and root.converged:
            lags, errors, serial = self.split(root.point)
            swapped = np.concatenate([errors, lags, serial])
            other = find_root(score, self.constrain, swapped, self.units, maxiter, tol)
            differs = np.abs((other.point - root.point) / self.units).max() > 1e-4
            if other.converged and differs and height(other.point) > height(root.point):
                return other
        return root


class Process:
    """Directions are numbered lags, errors, the Moran matrix if any, then the serial ones."""

    def __init__(self, specification: Specification, delta: Array) -> None:
        lags, errors, serial = specification.split(delta)
        self.specification, self.moran_matrix = specification, specification.moran_matrix
        self.lag, self.error = specification.lag.at(lags), specification.error.at(errors)
        self._delta = delta
        self.time = serial_process(tuple(serial), specification.ar, specification.n_periods)
        self.n, self.n_periods = specification.lag.n, specification.n_periods
        self.n_lags, self._n_filters = len(lags), len(lags) + len(errors)
        self.n_spatial = self._n_filters + (self.moran_matrix is not None)

    def whiten(self, values: Array) -> Array:
        """F @ values, for (entities, periods, columns)."""
        return self.time.mix(self.time.whitener, self.error.apply(values))

    def whiten_back(self, values: Array) -> Array:
        """F' @ values."""
        return self.error.apply(self.time.mix(self.time.whitener.T, values), transpose=True)

    @property
    def log_det(self) -> float:
        """log|FA|."""
        return self.n_periods * (self.lag.log_det + self.error.log_det) - self.n * self.time.log_det

    def multiplier(self, j: int, values: Array, transpose: bool = False) -> Array:
        """X_j @ values, or X_j' @ values."""
        if j >= self._n_filters:
            return self.specification.tested.times(0, values, transpose)
        if j >= self.n_lags:
            return self.error.multiplier(j - self.n_lags, values, transpose)
        if transpose:
            inner = self.lag.multiplier(j, self.error.apply(values, True), True)
            return self.error.solve(inner, True)
        return self.error.apply(self.lag.multiplier(j, self.error.solve(values)))

    def direction(self, j: int, values: Array, transpose: bool = False) -> Array:
        """G_j @ values, or G_j' @ values, for a spatial direction."""
        if self.specification.is_fixed:
            return self.multiplier(j, values, transpose)
        time = self.time
        first, last = (time.whitener.T, time.root.T) if transpose else (time.root, time.whitener)
        return time.mix(last, self.multiplier(j, time.mix(first, values), transpose))

    def trace(self, j: int) -> float:
        """tr X_j, averaged over the periods."""
        if j >= self._n_filters:
            return 0.0
        return self.lag.trace(j) if j < self.n_lags else self.error.trace(j - self.n_lags)

    def slopes(
        self, expand: Callable[[Matrix], Matrix], with_moran: bool = True
    ) -> tuple[list[Matrix], list[Matrix]]:
        """For each spatial direction, the explicit X_j B A; for those of the errors, X_j B."""
        lag, error = expand(self.lag.matrix), expand(self.error.matrix)
        on_errors = self.error_slopes(expand, with_moran)
        on_lags = [error @ expand(self.lag.slope(j)) for j in range(self.n_lags)]
        return on_lags + [slope @ lag for slope in on_errors], on_errors

    def error_slopes(
        self, expand: Callable[[Matrix], Matrix], with_moran: bool = True
    ) -> list[Matrix]:
        """X_j B, for the directions of the errors."""
        slopes = [expand(self.error.slope(j)) for j in range(self._n_filters - self.n_lags)]
        if self.moran_matrix is not None and with_moran:
            slopes.append(expand(self.moran_matrix) @ expand(self.error.matrix))
        return slopes

    def expand(self, matrix: Matrix) -> Matrix:
        """As a sparse (nT, nT) matrix."""
        if matrix.shape[0] == self.n * self.n_periods:
            return sparse.csr_array(matrix)
        return stack_periods([sparse.coo_array(matrix)] * self.n_periods)

    @cached_property
    def both_filters(self) -> Matrix:
        """BA: (n, n) if the weights are fixed, and else (nT, nT)."""
        lag, error = self.lag, self.error
        if not len(error.weights) or not len(lag.weights):
            return (lag if len(lag.weights) else error).main_entries
        if lag.weights.exponential and self.specification.shares_weights:
            return lag.weights.at(self._delta[:1] + self._delta[1:2]).main_entries
        if lag.weights.is_fixed and error.weights.is_fixed:
            return product(error.matrix, lag.matrix)
        return self.expand(error.matrix) @ self.expand(lag.matrix)

    @cached_property
    def multipliers(self) -> Multipliers:
        """Each X_j, and last the identity: (n, n) if the weights are fixed, and else (nT, nT)."""
        specification = self.specification
        size = self.n * (1 if specification.is_fixed else self.n_periods)

        def sized(matrix: Matrix) -> Matrix:
            return matrix if matrix.shape[0] == size else self.expand(matrix)

        tested = [] if self.moran_matrix is None else [sized(self.moran_matrix)]
        used = [each for each in (self.lag, self.error) if len(each.weights)]
        if specification.lag.exponential and (len(used) == 1 or specification.shares_weights):
            # Functions of one matrix commute.
            plain = [sized(-each.weights.matrices[0]) for each in used]
            return Multipliers([], None, True, plain + tested)
        if len(used) == 1 and used[0].weights.size == size:
            slopes = [used[0].slope(j) for j in range(self._n_filters)]
            return Multipliers(slopes, used[0].solver, True, tested)
        # X_j is (X_j S) inv(S), with S = BA.
        solver = solver_for(self.both_filters if size == self.n else sized(self.both_filters))
        form = sized if sparse.issparse(solver.matrix) else to_dense
        return Multipliers(self.slopes(form, with_moran=False)[0], solver, True, tested)

    def diagonals(self, rough: bool) -> Array:
        """(spatial directions, n, 1 or T): diag X_j. `rough` ones only serve in a variance."""
        if not self.n_spatial:
            return np.empty((0, self.n, 1))
        return self.multipliers.diagonals_to(rough)[:-1].reshape(self.n_spatial, self.n, -1)

    def score_vectors(self, response: Array, disturbance: Array, residual: Array) -> list[Array]:
        """For each direction, the vector whose product with the residual is its score.

        The arguments are the completed y, u = Ay - Xb - effects, and Fu.
        """
        time, n_errors = self.time, self._n_filters - self.n_lags
        filtered = [self.error.apply_slope(j, disturbance) for j in range(n_errors)]
        if self.moran_matrix is not None:
            filtered.append(self.specification.tested.times(0, self.error.apply(disturbance)))
        return [
            *(self.whiten(self.lag.apply_slope(j, response)) for j in range(self.n_lags)),
            *(time.mix(time.whitener, values) for values in filtered),
            *(slope @ residual for slope in time.slopes),
        ]
