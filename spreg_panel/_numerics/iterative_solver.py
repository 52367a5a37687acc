"""The route that does not factorise. Solves are exact to rounding; traces are estimated.

The matrix is S = (I - cN) D, with D diagonal. An estimate climbs levels, each with four times the
probes and more exact powers, until its measured error is small enough. Where the next level would
cost more than factorising, or estimates are not `allowed`, the exact route answers.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from .._progress import tick
from .._typing import Array, Matrix
from .accuracy import allowed
from .blocks import unit_columns
from .controls import Controlled, Diagonal
from .fill import dense_seconds
from .krylov import INVERSE, LOGARITHM, NotConverged, Rule, basis_length, function_times
from .links import Links, links_of
from .memory import fits_in_memory, require_memory
from .probes import TRACE_ERROR, VARIANCE_ERROR, Estimate, Probes, first_sufficient, runs_of
from .solver import Solver, kept
from .threads import MOST_WORKERS, in_threads

# Relative residuals: of a solve; of probes that are differenced; of probes for a variance.
_TIGHT, _SMOOTH, _ROUGH = 1e-14, 1e-11, 1e-5
# Beyond this residual, single precision will do.
_SINGLE = 1e-6
_USUAL_STEPS, _LEAST_STEPS, _MOST_STEPS = 20, 80, 4000
# What the trace of a Gram matrix's inverse costs as a rule, in solves.
_USUAL_COLUMNS = 400
# Seconds per step for each number in the basis, and how many factorisations an exact trace costs.
_BASIS_WORK, _EXACT_TRACE, _EXACT_DIAGONAL = 6e-9, 2.0, 10.0


class IterativeSolver(Solver):
    """`links` is N and `scales` the diagonal of D, if any. `factorising` gives the exact route for
    a matrix; `matrix` is S, if it is at hand."""

    is_iterative = True

    def __init__(
        self,
        links: Links,
        coefficient: float,
        factorising: Callable[[Matrix], Solver],
        scales: Array | None = None,
        matrix: Matrix | None = None,
    ) -> None:
        super().__init__(links.matrix)
        self.links, self._coefficient, self._scales = links, coefficient, scales
        self._factorising, self._matrix, self._has_failed = factorising, matrix, False

    @property
    def matrix(self) -> Matrix:
        if self._matrix is None:
            self._matrix = filter_matrix(self.links, self._coefficient)
        return self._matrix

    @cached_property
    def exact(self) -> Solver:
        return self._factorising(self.matrix)

    # Costs.

    @cached_property
    def _factor_seconds(self) -> float:
        fill = self.links.fill
        sparse_route = fill.seconds if fits_in_memory(6 * fill.entries) else np.inf
        dense_route = dense_seconds(self.order) if fits_in_memory(8.0 * self.order**2) else np.inf
        return min(sparse_route, dense_route)

    @property
    def _step_seconds(self) -> float:
        """For one column."""
        return self.links.seconds_per_column + _BASIS_WORK * self.order

    @property
    def _column_seconds(self) -> float:
        """Most eigenvalues of dense weights are small, which halves the steps."""
        return _USUAL_STEPS * self._step_seconds / (1 + self.links.is_dense)

    def is_cheaper_than_exact(self, columns: float, summed: bool = False) -> bool:
        """Whether solving for that many columns is, against a trace if `summed`, or a diagonal."""
        is_filled = self.links.fill.entries > 0.1 * self.order**2
        factor = _EXACT_TRACE if summed or is_filled else _EXACT_DIAGONAL
        return columns * self._column_seconds < factor * self._factor_seconds

    # Solves.

    def _in_links(self, rule: Rule) -> Rule:
        """A rule for cN as one for N."""
        return Rule(rule.nodes * self._coefficient, rule.weights)

    def _function(self, rule: Rule, tol: float, transpose: bool, right: Array) -> Array:
        """The `rule` of N, or of its transpose, times (n, columns)."""
        steps = self._factor_seconds / (self._step_seconds * max(right.shape[1], 8))
        most = int(np.clip(steps, _LEAST_STEPS, _MOST_STEPS))
        times = self.links.times_roughly if tol > _SINGLE else self.links.times
        return function_times(partial(times, transpose=transpose), right, rule, tol, most)

    def runs(self, first: int, last: int) -> list[slice]:
        """Of columns, for which there is room to iterate."""
        runs = runs_of(first, last, self.order, self.links.is_dense)
        size = self.order * (runs[0].stop - runs[0].start)
        needed = min(len(runs), MOST_WORKERS) * (min(basis_length(size), _USUAL_STEPS) + 8.0) * size
        require_memory(needed, f"Iterating on {self.order:,} entities", "Free some memory.")
        return runs

    def _solve(self, right: Array, transpose: bool, tol: float) -> Array:
        columns = right.reshape(self.order, right.size // self.order)
        if not columns.size:
            return np.zeros(right.shape)
        if self._has_failed or not self.is_cheaper_than_exact(columns.shape[1] / 2, summed=True):
            return self.exact.solve(right, transpose)
        scales = 1.0 if self._scales is None else self._scales[:, None]
        columns = columns / scales if transpose else columns
        function = partial(self._function, self._in_links(INVERSE), tol, transpose)
        try:
            parts = [columns[:, run] for run in self.runs(0, columns.shape[1])]
            solved = np.hstack(list(in_threads(function, parts)))
        except NotConverged:
            self._has_failed = True
            return self.exact.solve(right, transpose)
        return (solved if transpose else solved / scales).reshape(right.shape)

    def solve(self, right: Array, transpose: bool = False) -> Array:
        return self._solve(right, transpose, _TIGHT)

    @cached_property
    def _rough(self) -> float:
        """Near a bound one direction grows, and what is left after effects must stay right."""
        rank, steps, _ = next(self.levels())
        first = self.links.leading(rank, steps, True)[:, 0]
        first = first if self._scales is None else first * self._scales
        gain = float(np.linalg.norm(self._solve(first, True, _SMOOTH)))
        return max(_ROUGH / max(gain, 1.0) ** 2, _TIGHT)

    @property
    def is_nearly_identity(self) -> bool:
        """Most eigenvalues of dense weights are small."""
        return self.links.is_dense and self._scales is None

    @property
    def tolerates_single_precision(self) -> bool:
        return self.links.is_dense and self._rough > _SINGLE

    def solve_roughly(self, right: Array, transpose: bool = False) -> Array:
        return self._solve(right, transpose, self._rough)

    # Estimates.

    def levels(self) -> Iterator[tuple[int, int, int]]:
        """For each: the leading directions, the steps that find them, and the random probes."""
        # With a dense matrix, more columns cost hardly more, and many eigenvalues are large.
        for level in itertools.count(int(self.links.is_dense)):
            rank = min(4 ** (level + 1), 256, self.order // 4, max(2**25 // self.order, 4))
            yield (
                rank,
                6 if self.links.is_dense else 10 * min(level + 1, 4),
                (8 if self.links.is_dense else 16) * 4**level,
            )

    def _estimate(
        self,
        slope: Matrix,
        rule: Rule,
        tolerance: Callable[[Diagonal], float],
        exact: Callable[[], Array | float],
        summed: bool,
    ) -> Array:
        """The diagonal of `slope` times the `rule` of cN, or its sum."""

        def estimates() -> Iterator[Estimate]:
            if allowed():
                with suppress(NotConverged):
                    yield from self._by_level(
                        links_of(slope), self._in_links(rule), tolerance, summed
                    )
            yield Estimate(np.asarray(exact()), 0.0, 0)

        return first_sufficient(estimates())

    def _by_level(
        self, slope: Links, rule: Rule, tolerance: Callable[[Diagonal], float], summed: bool
    ) -> Iterator[Estimate]:
        residual = self._rough if tolerance is _in_a_variance else _SMOOTH
        links, function = self.links, partial(self._function, rule, residual, False)
        for level, (rank, steps, count) in enumerate(self.levels()):
            if not self.is_cheaper_than_exact(2 * min(rank + count, self.order), summed):
                return
            tick(f"Traces, from {count} probes")
            if count > self.order:
                yield Estimate(self._by_unit_columns(slope, function, summed), 0.0, 0)
            seconds = (rank + count) * self._column_seconds
            known = links.power_diagonals(slope, seconds, min(5 + 2 * level, 11))
            probes = Probes(links.leading(rank, steps, True), (rank, steps))
            runs = [slice(0, 1), *self.runs(1, rank), *self.runs(rank, rank + count)]
            found = Controlled(links, slope, rule, function, known, probes, summed).estimate(runs)
            # Least squares cannot resolve less than this share of the norm.
            allowance = max(tolerance(found), 1e-6 * found.norm, 1e-300)
            yield Estimate(found.values, found.error / allowance, count)

    def _by_unit_columns(
        self, slope: Links, function: Callable[[Array], Array], summed: bool
    ) -> Array:
        """Exactly, for a matrix that can be neither factorised nor estimated."""

        def part(run: slice) -> Array:
            return slope.times(function(unit_columns(self.order, run)))[run].diagonal()

        diagonal = np.concatenate(list(in_threads(part, self.runs(0, self.order))))
        return diagonal.sum(keepdims=True) if summed else diagonal

    def _over_scales(self, slope: Matrix) -> Matrix:
        """P inv(D), which leaves I - cN to be inverted."""
        return slope if self._scales is None else slope @ sparse.diags_array(1 / self._scales)

    @kept
    def trace(self, slope: Matrix) -> float:
        exact = partial(self._exactly, "trace", slope)
        return self._estimate(self._over_scales(slope), INVERSE, _in_a_score, exact, True).item()

    def for_traces(self, count: int) -> Solver:
        """Each estimate takes probes of its own, and one factorisation gives all exactly."""
        is_cheaper = allowed() and self.is_cheaper_than_exact(_USUAL_COLUMNS * count, True)
        return self if is_cheaper else self.exact

    def traces(self, slopes: Sequence[Matrix], positive: bool) -> list[float]:
        exact = (partial(self._exactly, "trace", slope) for slope in slopes)
        return [
            self._estimate(self._over_scales(slope), INVERSE, _in_one_score, rule, True).item()
            for slope, rule in zip(slopes, exact)
        ]

    def _exactly(self, name: str, *arguments: Matrix) -> Array:
        return getattr(self.exact, name)(*arguments)

    @property
    def log_det(self) -> float:
        return self._log_det()

    @kept
    def _log_det(self) -> float:
        """tr log(I - cN), and the scales'."""
        if not self._coefficient:
            return 0.0
        of_scales = 0.0 if self._scales is None else np.log(np.abs(self._scales)).sum()

        def exact() -> float:
            return (of_scales - self.exact.log_det) / self._coefficient

        found = self._estimate(self.links.matrix, LOGARITHM, _in_a_score, exact, True)
        return float(of_scales - self._coefficient * found.item())

    def multiplier_diagonals(self, slopes: Sequence[Matrix], rough: bool = False) -> Array:
        return self._diagonals(slopes, rough)

    @kept
    def _diagonals(self, slopes: Sequence[Matrix], rough: bool) -> Array:
        tolerance = _in_a_variance if rough else _in_a_score
        return np.array(
            [
                self._estimate(
                    self._over_scales(slope),
                    INVERSE,
                    tolerance,
                    lambda j=j: self.exact.multiplier_diagonals(slopes)[j],  # type: ignore[misc]
                    False,
                )
                for j, slope in enumerate(slopes)
            ]
        )

    def inverse_diagonal(self) -> Array:
        identity = self._over_scales(sparse.eye_array(self.order, format="csr"))
        exact = partial(self._exactly, "inverse_diagonal")
        return self._estimate(identity, INVERSE, _in_each_entry, exact, False)

    # What only the exact route has. `Multipliers` estimates products of its own.

    @property
    def inverse(self) -> Array:  # type: ignore[override]
        return self.exact.inverse

    def inverse_entries(self, pattern: Matrix) -> Matrix:
        return self.exact.inverse_entries(pattern)

    def multiplier_traces(self, slopes: Sequence[Matrix]) -> Array:
        return self.exact.multiplier_traces(slopes)


def filter_matrix(links: Links, coefficient: float) -> Matrix:
    """I - cN."""
    if not links.is_dense:
        return sparse.eye_array(links.order, format="csr") - coefficient * links.entries
    matrix = -coefficient * links.entries
    matrix.flat[:: links.order + 1] += 1
    return matrix


def _in_a_score(found: Diagonal) -> float:
    """A period's score has a standard deviation of about the spread, and a slope of its square.

    The error must also move far more slowly than that slope, and shift the coefficient by a tiny
    share of its distance from the bound, which is one over the gain.
    """
    accuracy = allowed()
    assert accuracy is not None
    steepness = max(5 * found.reach, min(found.gain, 300 * found.reach), 1e-300)
    of_slope = 5e-4 * found.spread**2 / steepness
    return min(TRACE_ERROR * found.spread / np.sqrt(accuracy.repeats), of_slope)


def _in_one_score(found: Diagonal) -> float:
    """The trace counts once, and the score is not centred, so its deviation is about the norm."""
    return TRACE_ERROR * found.norm


def _in_a_variance(found: Diagonal) -> float:
    """Only the square of this share counts, times the kurtosis."""
    return 0.02 * found.spread


def _in_each_entry(found: Diagonal) -> float:
    """Each entry is a variance of its own."""
    return VARIANCE_ERROR * found.norm
