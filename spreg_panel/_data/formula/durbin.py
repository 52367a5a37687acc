"""The spatial lags of the regressors that ``durbin=`` adds."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np
import patsy

from ..._errors import PanelDataError, WeightsError, quoted
from ..._numerics.dense import new_columns, triangular_factor
from ..._typing import Array
from .design import Design, Term

Durbin: TypeAlias = bool | str | Sequence[str]
# The spatial lag of (rows, columns) by the named network.
SpatialLag: TypeAlias = Callable[[Array, str], Array]


def durbin_option(durbin: object) -> bool | list[str]:
    if isinstance(durbin, bool | np.bool_):
        return bool(durbin)
    listed = [durbin] if isinstance(durbin, str) else durbin
    if not isinstance(listed, list | tuple) or not all(isinstance(each, str) for each in listed):
        raise ValueError(f"durbin must be True, False or a list of terms, not {durbin!r}.")
    return list(listed)


def lag_name(term: str, network: str, networks: Sequence[str]) -> str:
    return f"slag({term}, {network!r})" if len(networks) > 1 else f"slag({term})"


def spatial_lags(
    regressors: Design, terms: Sequence[Term], networks: Sequence[str], lag: SpatialLag
) -> Iterator[Design]:
    """A design for each of the `terms` and each network, named as if the formula had it."""
    for network in networks:
        for term in terms:
            name = lag_name(term.name, network, networks)
            columns = tuple(
                name + own.removeprefix(term.name)
                if own.startswith(term.name)
                else lag_name(own, network, networks)
                for own in regressors.names[term.start : term.stop]
            )
            reads = frozenset(read._replace(network=network) for read in term.reads)
            values = lag(regressors.values[:, term.start : term.stop], network)
            yield Design(values, columns, (Term(name, 0, len(columns), reads),), regressors.lost)


def with_durbin_terms(
    regressors: Design, durbin: bool | list[str], networks: Sequence[str], lag: SpatialLag
) -> Design:
    """With True, less those that are there already, or that repeat other columns."""
    if not durbin:
        return regressors
    if not networks:
        raise WeightsError("durbin= needs spatial weights, but w is None.")
    terms = _chosen(regressors, durbin)
    added = [
        d
        for d in spatial_lags(regressors, terms, networks, lag)
        if d.names[0] not in regressors.names
    ]
    if durbin is True and added:
        added = _without_redundant(regressors, added)
    for design in added:
        regressors = regressors.followed_by(design)
    return regressors


def _chosen(regressors: Design, durbin: bool | list[str]) -> list[Term]:
    if isinstance(durbin, bool):
        is_plain = (t for t in regressors.terms if not any(read.network for read in t.reads))
        return [
            t for t in is_plain if np.ptp(_complete(regressors.values[:, t.start : t.stop])) > 0
        ]
    known = {frozenset(term.name.split(":")): term for term in regressors.terms}
    chosen = []
    for written in durbin:
        names = [written]
        if frozenset(written.split(":")) not in known:
            try:
                names = [
                    t.name() for t in patsy.ModelDesc.from_formula(f"0 + {written}").rhs_termlist
                ]
            except patsy.PatsyError:
                names = [written]
        for name in names:
            if (term := known.get(frozenset(name.split(":")))) is None:
                raise PanelDataError(
                    f"durbin= lists {name!r}, which is not among the regressors: "
                    f"{quoted([t.name for t in regressors.terms], 12)}. For a spatial lag without "
                    f"its own term, add slag({name}) to the formula."
                )
            chosen.append(term)
    return list(dict.fromkeys(chosen))


def _complete(values: Array) -> Array:
    return values[~np.isnan(values).any(axis=1)]


def _without_redundant(regressors: Design, added: list[Design]) -> list[Design]:
    """Less each column that a constant and the columns before it span."""
    values = _complete(np.hstack([regressors.values, *(design.values for design in added)]))
    triangle = triangular_factor(values - values.mean(axis=0))
    is_new = new_columns(triangle, np.linalg.norm(values, axis=0))
    flags, kept = iter(is_new[len(regressors.names) :]), []
    for design in added:
        if columns := [j for j in range(len(design.names)) if next(flags)]:
            names, (term,) = tuple(design.names[j] for j in columns), design.terms
            placed = Term(term.name, 0, len(columns), term.reads)
            kept.append(Design(design.values[:, columns], names, (placed,), design.lost))
    return kept
