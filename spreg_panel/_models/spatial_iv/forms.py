"""Quadratic forms e'Ae in the filtered residuals: their terms cell by cell, and their means.

With a filter B and the projection Q off the effects, e is B Q inv(B) v. Entity effects on a
balanced panel with fixed weights commute with B, which gives Kapoor's within moments. Other effects
move the means, by an amount that is found from unit vectors, or on a large panel from random signs.
"""

from collections.abc import Sequence

import numpy as np

from ..._inference.cell_terms import CellTerms, SpatialForms
from ..._inference.scores import Scores
from ..._numerics.blocks import blocks, unit_columns
from ..._numerics.probes import signs
from ..._processes.filters import Filter, multiply
from ..._typing import Array, Matrix
from .problem import Problem

_MOST_EXACT_CELLS, _PROBED_CELLS, _FEWEST_PROBES = 1500, 2**17, 16


def _diagonal(matrix: Matrix, present: Array) -> Array:
    return matrix.diagonal().reshape(len(present), -1) * present


def form_scores(matrices: Sequence[Matrix], errors: Array, present: Array) -> Scores:
    """For symmetric `matrices`, and `errors` (n, T)."""

    def times(j: int, values: Array, transpose: bool) -> Array:
        return multiply(matrices[j], values)

    diagonals = np.array([_diagonal(matrix, present) for matrix in matrices])
    forms = SpatialForms(times, diagonals, np.zeros((len(errors), 1)), 0)
    return Scores.of(CellTerms(forms, np.zeros((len(matrices), 1, 1)), errors, present))


def has_closed_means(problem: Problem) -> bool:
    panel = problem.panel
    if panel.absorbed or problem.effects in ("time", "both"):
        return False
    is_plain = panel.present.all() and panel.sample_weights is None
    commutes = is_plain and problem.specification.error.is_fixed
    return problem.effects == "none" or not problem.weights.errors or bool(commutes)


def probe_count(problem: Problem) -> int:
    """Zero where the means are exact."""
    cells = problem.present.size
    is_exact = has_closed_means(problem) or cells <= _MOST_EXACT_CELLS
    return 0 if is_exact else max(_PROBED_CELLS // cells, _FEWEST_PROBES)


def form_means(problem: Problem, matrices: Sequence[Matrix], error: Filter) -> Array:
    """For innovations of unit variance."""
    present = problem.present
    share = (problem.effects in ("entity", "both")) / np.maximum(
        present.sum(axis=1, keepdims=True), 1
    )
    means = np.array([(_diagonal(matrix, present) * (1 - share)).sum() for matrix in matrices])
    if has_closed_means(problem):
        return means
    count = probe_count(problem)
    for run in blocks(count or present.size, present.size, 2**22):
        shape = *present.shape, run.stop - run.start
        probes = (
            signs(shape, run.start) / np.sqrt(count) if count else unit_columns(present.size, run)
        )
        probes = probes.reshape(shape) * present[:, :, None]
        actual = error.apply(problem.within(error.solve(probes)))
        plain = probes - (present * share)[:, :, None] * probes.sum(axis=1, keepdims=True)
        means += [np.vdot(actual - plain, multiply(matrix, actual + plain)) for matrix in matrices]
    return means
