"""The means of the within scores, for any number of periods (Yang, 2018).

A regressor that is made of the response holds D_s times the shocks of s periods ago. Its product
with the demeaned shocks has the mean sigma2 * sum over s of a_s tr(Q D_s), where Q removes time
effects, a_0 = T - 1, and a_s = -(T - s) / T.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from math import ceil, prod

import numpy as np

from ..._data.lag_operators import LagOperator, read_lag_operators
from ..._inference.lagged_terms import LaggedTerms
from ..._numerics.accuracy import allowed, note_probes
from ..._numerics.blocks import blocks, unit_columns
from ..._numerics.dense import to_dense
from ..._numerics.links import links_of
from ..._numerics.multipliers import Multipliers
from ..._numerics.probes import TRACE_ERROR
from ..._numerics.remember import remembered
from ..._numerics.sketch import Sketch
from ..._numerics.spectrum import radius_bound
from ..._progress import tick
from ..._typing import Array, Matrix
from .problem import Problem
from .propagation import Propagation

# The most entities for which one matrix's eigenvalues are found, and for which several matrices'
# traces are exact without being asked for.
_MOST_EIGENVALUES, _MOST_EXACT = 1000, 300
_PROBES, _SEARCH_ENTRIES = 16, 2**14


@remembered
def _all_eigenvalues(matrix: Matrix) -> Array:
    return np.linalg.eigvals(to_dense(matrix))


class ScoreMeans:
    """A `point` holds the coefficients of the `operators`: lags of the response, then spatial lags.

    `positions` are theirs among all parameters.
    """

    def __init__(self, problem: Problem) -> None:
        self._likelihood = likelihood = problem.likelihood
        current = enumerate(problem.weights.lags, problem.k)
        self.operators = read_lag_operators(problem.panel).own
        self.n_past = len(self.operators)
        self.operators += [LagOperator(j, "", (name,), np.ones(1)) for j, name in current]
        self.positions = np.array([each.column for each in self.operators])
        used = dict.fromkeys(name for each in self.operators for name in each.networks)
        self._matrices = {name: problem.panel.networks[name].matrices[0] for name in used}
        periods = likelihood.n_periods
        self._shares = np.append(periods - 1, np.arange(1, periods) / periods - 1)
        self._has_eigenvalues = len(used) <= 1 and likelihood.n <= _MOST_EIGENVALUES
        self.is_exact = self._has_eigenvalues or likelihood.n <= _MOST_EXACT or not allowed()

    @property
    def units(self) -> Array:
        radii = {name: radius_bound(matrix) for name, matrix in self._matrices.items()}
        return np.array([1 / prod(radii[name] for name in op.networks) for op in self.operators])

    def _propagation(self, point: Array, transpose: bool = False) -> Propagation:
        def times(networks: Sequence[str], values: Array) -> Array:
            for name in networks if transpose else networks[::-1]:
                values = (self._matrices[name].T if transpose else self._matrices[name]) @ values
            return values

        solver = self._likelihood.weights.at(point[self.n_past :]).solver
        return Propagation(self.operators, point, partial(solver.solve, transpose=transpose), times)

    def _past(self, propagation: Propagation, shock: Array) -> Array:
        """(operators, ...): the sum over s >= 1 of a_s D_s @ shock."""
        images = propagation.impulse(shock, len(self._shares))
        nothing = 0 * next(images)
        return sum((share * image for share, image in zip(self._shares[1:], images)), nothing)

    def __call__(self, point: Array) -> Array:
        """The means over sigma2. Unless `is_exact`, they lack a small `correction`."""
        likelihood, propagation = self._likelihood, self._propagation(point)
        if self._has_eigenvalues:
            means = self._by_eigenvalues(point)
        elif self.is_exact:
            means = self._exactly(propagation)
        else:
            means = self._sketched(propagation, self._search_sketch)[0]
        if likelihood.time_effects:
            means -= self._past(propagation, np.ones(likelihood.n)).mean(axis=1)
        solver = likelihood.weights.at(point[self.n_past :]).solver
        current = [likelihood.trace(solver, w) for w in likelihood.weights.matrices]
        means[self.n_past :] += self._shares[0] * np.array(current)
        return means

    @cached_property
    def _eigenvalues(self) -> Array:
        if not self._matrices:
            return np.zeros(self._likelihood.n)
        return _all_eigenvalues(*self._matrices.values())

    def _by_eigenvalues(self, point: Array) -> Array:
        roots = self._eigenvalues
        filtered = 1 - point[self.n_past :].sum() * roots
        propagation = Propagation(
            self.operators, point, lambda v: v / filtered, lambda names, v: roots ** len(names) * v
        )
        return self._past(propagation, np.ones(len(roots))).sum(axis=1).real

    def _identity(self) -> Iterator[tuple[slice, Array]]:
        n = self._likelihood.n
        for block in blocks(n, n * len(self.operators)):
            tick("Centring the scores")
            yield block, unit_columns(n, block)

    def _exactly(self, propagation: Propagation) -> Array:
        parts = [self._past(propagation, unit)[:, block] for block, unit in self._identity()]
        return np.sum([np.trace(part, axis1=1, axis2=2) for part in parts], axis=0)

    def _sketch(self, width: int, stream: int) -> Sketch:
        note_probes(width)
        links = [links_of(matrix) for matrix in self._matrices.values()]
        return Sketch(links, self._likelihood.n, width, stream)

    @cached_property
    def _search_sketch(self) -> Sketch:
        return self._sketch(max(_SEARCH_ENTRIES // self._likelihood.n, 2), 0)

    def _sketched(self, propagation: Propagation, sketch: Sketch) -> Array:
        """(2, operators): the traces, and their variances."""
        tick("Centring the scores")
        images = self._past(propagation, sketch.columns)
        return np.array([[sketch.diagonal(z).sum(), sketch.trace_variance(z)] for z in images]).T

    def correction(self, point: Array, deviations: Array) -> Array:
        """What brings the means near `point` close enough, for scores with those `deviations`."""
        propagation = self._propagation(point)
        rough = self._sketched(propagation, self._search_sketch)[0]
        first, variances = self._sketched(propagation, self._sketch(_PROBES, 1))
        count = ceil(max((variances / (TRACE_ERROR * deviations) ** 2).max(), 1))
        if count * _PROBES >= self._likelihood.n:
            return self._exactly(propagation) - rough
        note_probes(count * _PROBES)
        sketches = (self._sketch(_PROBES, stream) for stream in range(2, count + 1))
        return np.mean([first, *(self._sketched(propagation, s)[0] for s in sketches)], 0) - rough

    def _diagonals(self, point: Array) -> Array:
        """(T, operators, n): of each D_s."""
        likelihood = self._likelihood
        impulse: Callable[[Array], Iterator[Array]] = partial(
            self._propagation(point).impulse, periods=likelihood.n_periods
        )
        if self.is_exact:
            parts = [
                [np.einsum("jii->ji", image[:, block]).copy() for image in impulse(unit)]
                for block, unit in self._identity()
            ]
            return np.concatenate(parts, axis=2)
        sketch = self._sketch(_PROBES, 1)
        diagonals = np.array([list(map(sketch.diagonal, z)) for z in impulse(sketch.columns)])
        if matrices := likelihood.weights.matrices:
            solver = likelihood.weights.at(point[self.n_past :]).solver
            diagonals[0, self.n_past :] = Multipliers(matrices, solver, True).diagonals[:-1]
        return diagonals

    def terms(self, point: Array, residuals: Array) -> LaggedTerms:
        """The products whose means these are."""
        forward, backward = self._propagation(point).forward, self._propagation(point, True).adjoint
        variance = np.vdot(residuals, residuals) / (len(residuals) * self._shares[0])
        means = variance * self._shares
        return LaggedTerms(forward, backward, self._diagonals(point), means, residuals)
