"""New weights from those at hand."""

from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Any, Literal

from .._data.index.ids import as_index, locate
from .._data.weights.labelled import placed
from .._data.weights.reading import TimeVarying, by_period, checked, read_weights, unpack
from .._errors import WeightsError, check_choice, quoted
from .._typing import WeightsLike
from ._graphs import Graph, as_graph


def combine(
    first: WeightsLike,
    second: WeightsLike,
    share: float = 0.5,
    how: Literal["sum", "product"] = "sum",
) -> Graph:
    """Nested weights, from two sets on the same entities. They are matched by id.

    Parameters
    ----------
    first, second : weights
        They are used as they are. For `share` to mean a share, give both on one scale, as with
        ``graph.transform("r")``. If either is a `TimeVarying`, so is the result.
    share : float
        For "sum": ``share * first + (1 - share) * second``.
    how : {"sum", "product"}
        "product" multiplies them link by link.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> sp.weights.combine([[0, 1], [1, 0]], [[0, 3], [5, 0]]).adjacency.tolist()
    [2.0, 3.0]
    """
    check_choice("how", how, ("sum", "product"))
    if not isinstance(share, Real) or not 0 <= float(share) <= 1:
        raise ValueError(f"share must be a number from 0 to 1, not {share!r}.")

    def combined(first: WeightsLike, second: WeightsLike) -> Graph:
        a, b = read_weights(first, None, "first"), read_weights(second, None, "second")
        positions = locate(a.ids, b.ids)
        if positions.min() < 0 or len(a.ids) != len(b.ids):
            only = a.ids[positions < 0].append(b.ids.delete(positions[positions >= 0]))
            raise WeightsError(
                f"Only one of the two has {quoted(only)}. Build both on the same entities; label a "
                "plain matrix with pd.DataFrame(matrix, ids, ids)."
            )
        other = placed(b.matrix, positions)
        is_sum = how == "sum"
        matrix = share * a.matrix + (1 - share) * other if is_sum else a.matrix.multiply(other)
        return as_graph(matrix, a.ids)

    return _in_each_period(combined, first, second)


def drop_diagonal(w: WeightsLike) -> Graph:
    """Any weights, or a file of them, without each entity's link to itself.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> sp.weights.drop_diagonal([[9, 1], [2, 9]]).adjacency.tolist()
    [1.0, 2.0]
    """

    def dropped(one: WeightsLike) -> Graph:
        read = unpack(one, "w")
        links = read.matrix.tocoo()
        links.data[links.row == links.col] = 0.0
        return as_graph(checked(replace(read, matrix=links.tocsr()), "w").matrix, read.ids)

    return _in_each_period(dropped, w)


def _in_each_period(function: Callable[..., Graph], *weights: WeightsLike) -> Any:
    changing = [as_index(by_period(w)) for w in weights if isinstance(w, TimeVarying)]
    if not changing:
        return function(*weights)
    periods, columns = changing[0], []
    for w in weights:
        if not isinstance(w, TimeVarying):
            columns.append([w] * len(periods))
            continue
        given, positions = list(by_period(w).values()), locate(periods, as_index(by_period(w)))
        if positions.min() < 0 or len(given) != len(periods):
            raise WeightsError(
                "The two sets of weights have different periods. Give both the same."
            )
        columns.append([given[i] for i in positions])
    return TimeVarying(dict(zip(periods, map(function, *columns))))
