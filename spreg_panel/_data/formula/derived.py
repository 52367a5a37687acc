"""Regressors that a model adds to the caller's."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..._numerics.dense import TOLERANCE, independent_columns
from ..._typing import Array
from ..index.layout import Layout
from ..weights.network import Network
from .design import Design, Term
from .durbin import lag_name


def with_entity_means(regressors: Design, layout: Layout, present: Array) -> Design:
    """Add Mundlak's terms: entity means over the cells that are `present` (periods, entities) in
    the last periods, less collinear ones."""
    used = present[:, :, None]
    x = np.where(used, layout.to_grid(regressors.values)[-len(present) :], 0.0)
    means = x.sum(axis=0) / np.maximum(used.sum(axis=0), 1)
    lengths = np.sqrt((x**2).mean(axis=0).sum(axis=0))
    varies = np.linalg.norm((x - means) * used, axis=(0, 1)) > TOLERANCE * lengths
    # Means of period dummies are constant, and the mean of a constant is the regressor itself.
    basis = independent_columns(means[:, ~varies], lengths[~varies])[0]
    kept = independent_columns(means - basis @ (basis.T @ means), lengths)[1]
    reads = [term.reads for term in regressors.terms for _ in range(term.start, term.stop)]
    terms = [Term(f"mean({regressors.names[j]})", 0, 0, reads[j]) for j in kept]
    return regressors.with_columns(means[layout.entity_of][:, kept], terms)


def response_lags(response: Design, layout: Layout, networks: Mapping[str, Network]) -> Design:
    """lag(y), and slag(lag(y)) for each matrix."""
    name, reads = f"lag({response.names[0]})", response.terms[0].reads
    layout.periods.require_even_steps(name)
    y = layout.to_grid(response.values)
    past = np.pad(y[:-1], ((1, 0), (0, 0), (0, 0)), constant_values=np.nan)
    reads = frozenset(read._replace(lag=read.lag + 1) for read in reads)
    grids, terms = [past], [Term(name, 0, 0, reads)]
    for key, network in networks.items():
        grids.append(network.lag(past))
        label = lag_name(name, key, list(networks))
        terms.append(Term(label, 0, 0, frozenset(read._replace(network=key) for read in reads)))
    empty = Design(np.empty((len(layout.rows), 0)), (), (), response.lost + 1)
    return empty.with_columns(layout.to_rows(np.concatenate(grids, axis=2)), terms)


def with_time_lags(design: Design, layout: Layout, lags: int) -> Design:
    """Followed by itself one period earlier, and so on."""
    grid, total = layout.to_grid(design.values), design
    for k in range(1, lags + 1):
        layout.periods.require_even_steps(f"instrument_lags={lags}")
        past = np.full(grid.shape, np.nan)
        past[k:] = grid[:-k]
        names = tuple(f"lag({name}{f', {k}' * (k > 1)})" for name in design.names)
        terms = tuple(
            replace(term, reads=frozenset(read._replace(lag=read.lag + k) for read in term.reads))
            for term in design.terms
        )
        total = total.followed_by(Design(layout.to_rows(past), names, terms, design.lost + k))
    return total
