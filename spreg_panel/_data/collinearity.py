"""Find columns that are linear combinations of earlier ones, whatever their units."""

import numpy as np

from .._errors import DeficientDataError, first_few
from .._numerics.dense import TOLERANCE, independent_columns, triangular_factor
from .._typing import Array
from .panel import Panel


def dependent_columns(triangle: Array, lengths: Array) -> Array:
    """From the R of a QR factorisation (..., k, k): which columns add nothing to earlier ones.

    `lengths` (..., k) are the columns' norms before anything was projected out of them.
    """
    return np.abs(np.diagonal(triangle, axis1=-2, axis2=-1)) <= TOLERANCE * lengths


def partners(triangle: Array, lengths: Array, column: int) -> Array:
    """Positions of the earlier columns that a dependent `column` is a combination of."""
    head = triangle[:column, :column] / np.where(lengths > 0, lengths, 1)[:column]
    weights = np.linalg.lstsq(head, triangle[:column, column], rcond=None)[0]
    return np.flatnonzero(np.abs(weights) > 1e-6 * lengths[column])


def require_full_rank(triangle: Array, lengths: Array, names: list[str], also: str = "") -> None:
    """Raise for the first dependent column. The last one is the response.

    `also` ends the list of what the column is collinear with.
    """
    if (dependent := dependent_columns(triangle, lengths)).any():
        column = int(dependent.argmax())
        others = [names[j] for j in partners(triangle, lengths, column)]
        problem = f"is collinear with {first_few(others, 10)}" if others else "is all zeros"
        remedy = "Drop a term." if column < len(names) - 1 else "Nothing is left to explain."
        raise DeficientDataError(f"{names[column]} {problem}{also}. {remedy}")


def require_not_absorbed(
    triangle: Array, lengths: Array, names: list[str], responses: int = 1
) -> None:
    """`require_full_rank` for columns from which fixed effects were removed. The `responses` come
    last, and cannot be dropped like a term."""
    absorbed = np.linalg.norm(triangle, axis=0) <= TOLERANCE * lengths
    if len(lost := np.array(names)[-responses:][absorbed[-responses:]]):
        raise DeficientDataError(
            f"The effects absorb the response {first_few(lost)}, so nothing is left to explain. "
            "Use one that varies over both entities and time."
        )
    if absorbed.any():
        raise DeficientDataError(
            f"The effects absorb {first_few(np.array(names)[absorbed])}, which vary only by entity "
            "or by period. Drop those terms."
        )
    require_full_rank(triangle, lengths, names, " once the effects are removed")


def require_independent(columns: Array, names: list[str], where: str = "", rows: int = 0) -> None:
    """`require_full_rank` for (rows, columns), which may be reduced from that many `rows`."""
    if (rows := rows or len(columns)) <= len(names):
        raise DeficientDataError(
            f"{rows} observations{where} are too few for {len(names) - 1} coefficients. "
            "Use more data or fewer terms."
        )
    triangle = triangular_factor(columns)
    require_full_rank(triangle, np.linalg.norm(triangle, axis=0), names, where)


def spans_periods(x: Array, present: Array) -> bool:
    """Whether the columns of (T, n, k) that are the same for all the `present` (T, n) entities
    amount to a dummy for each period. With the first two axes swapped, the same for entities."""
    if not 0 < len(x) - 1 <= x.shape[2]:
        return False
    first = x[np.arange(len(x)), present.argmax(axis=1)]
    common = first[:, ((x == first[:, None]) | ~present[:, :, None]).all(axis=(0, 1))]
    return len(independent_columns(common - common.mean(axis=0))[1]) >= len(x) - 1


def dummy_notes(panel: Panel, effects: str) -> list[str]:
    """For a spatial model whose regressors amount to the effects that it lacks."""
    kind, x = ("period", panel.x) if effects == "entity" else ("entity", panel.x.swapaxes(0, 1))
    present = panel.present if effects == "entity" else panel.present.T
    note = (
        f"The regressors hold a full set of {kind} dummies. As regressors they get no bias "
        'correction, which biases the spatial coefficients. Drop them, and use effects="both".'
    )
    return [note] * spans_periods(x, present)
