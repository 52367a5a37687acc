"""Find regressors that are spatial lags computed beforehand, which the model cannot see as such."""

from collections.abc import Iterator

import numpy as np

from .._typing import Array
from .panel import Panel
from .weights.network import Network, standardized

# What a lag may leave of a regressor's variance, as after rounding; and of what the variable
# itself leaves, so that two smooth variables that move together are not mistaken for one.
_OF_VARIANCE, _OF_RIVAL = 0.02, 0.05
_MOST_CELLS, _FEWEST_CELLS = 200_000, 20


def lags_of_regressors(panel: Panel) -> list[str]:
    """What impacts must warn of."""
    sources = [j for term in panel.terms if term.reads for j in range(term.start, term.stop)]
    names = [panel.x_names[j] for j in sources]
    return [
        f"{target} is the spatial lag of {names[j]}, or nearly, but counts as an unrelated "
        f"variable, so the impacts of both are wrong. Drop it, and write {call} or use durbin=."
        for target, j, call in _matches(panel, panel.x[:, :, sources], names)
    ]


def lags_of_the_response(panel: Panel) -> list[str]:
    """What a fit must warn of."""
    return [
        f"{target} is the spatial lag of the response, or nearly, so it is endogenous and biases "
        "the estimates. Drop it, and let the model add its own spatial lag: where spatial= is an "
        'option, that takes "lag" or "both".'
        for target, _, _ in _matches(panel, panel.y[:, :, None], [panel.y_name])
    ]


def _matches(panel: Panel, sources: Array, names: list[str]) -> Iterator[tuple[str, int, str]]:
    """Each regressor that is a multiple of the lag of one of the `sources` (T, n, m)."""
    plain = [t for t in panel.terms if t.reads and not t.is_dummy]
    targets = [
        j for t in plain if not any(r.network for r in t.reads) for j in range(t.start, t.stop)
    ]
    periods = slice(max(_MOST_CELLS // len(panel.entities), 1))
    if not targets or not names:
        return
    sources, known = sources[periods], set()
    for name, network in panel.all_networks.items():
        network = network.during(slice(panel.lost, None)).during(periods)
        by_rows = tuple(standardized(matrix, "row") for matrix in network.matrices)
        for each in (network, Network(by_rows, network.matrix_of, "row")):
            lagged = each.lag(np.where(panel.present[periods, :, None], sources, np.nan))
            used = panel.present[periods] & np.isfinite(lagged + sources).all(axis=2)
            if used.sum() - len(used) < _FEWEST_CELLS:
                continue
            x, lag, own = (
                _unit(v, used) for v in (panel.x[periods][:, :, targets], lagged, sources)
            )
            left, rival = 1 - (x.T @ lag) ** 2, 1 - (x.T @ own) ** 2
            for i, j in np.argwhere((left < _OF_VARIANCE) & (left < _OF_RIVAL * rival - 1e-9)):
                if i not in known:
                    known.add(i)
                    option = f", {name!r}" * (len(panel.all_networks) > 1)
                    yield panel.x_names[targets[i]], int(j), f"slag({names[j]}{option})"


def _unit(values: Array, used: Array) -> Array:
    """(cells, columns) of length one, less each period's mean; zero if that leaves nothing."""
    values = np.where(used[:, :, None], values, 0.0)
    size = np.abs(values).max(axis=(0, 1))
    values /= np.where(size > 0, size, 1)
    means = values.sum(axis=1) / np.maximum(used.sum(axis=1), 1)[:, None]
    centred = (values - means[:, None])[used]
    lengths = np.linalg.norm(centred, axis=0)
    return centred / np.where(lengths > 1e-12 * np.sqrt(len(centred)), lengths, np.inf)
