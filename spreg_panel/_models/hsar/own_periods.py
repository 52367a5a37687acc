"""In an unbalanced panel, a sandwich variance rests on its parameter's own periods.

So the small-sample factors, and the limits on clusters and joint tests, go by those.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._errors import DeficientDataError, count, first_few
from ..._inference.clustering import Clustering, bartlett
from ..._inference.wald import Contrasts
from ..._numerics.dense import selection
from ..._typing import Array, Matrix
from .regressions import Regressions

# By the kind of covariance: its independent terms, and how many of them it needs to go without a
# warning.
_TERMS = {
    None: ("periods", 25),
    "cluster": ("clusters", 20),
    "driscoll-kraay": ("independent spans of periods", 10),
}
# One period's share of a spatial lag's own variation, beyond which intervals cover under 90%.
_MOST_LEVERAGE = 0.35


def independent_terms(system: Regressions, clustering: Clustering | None) -> Array:
    """(parameters,): the periods, clusters or spans that each one has, as `Clustering.df` + 1."""
    if clustering is None:
        return system.support.sum(axis=1)
    if clustering.kind == "cluster":
        codes = clustering.groups[0].ravel()
        return (system.support @ selection(codes, codes.max() + 1) > 0).sum(axis=1)
    return np.rint(_spans(system, bartlett(system.n_periods, clustering.maxlags) ** 2)).astype(int)


def _spans(system: Regressions, kernel: Array) -> Array:
    support = 1.0 * system.support
    return support.sum(axis=1) ** 2 / (support @ kernel * support).sum(axis=1)


def cluster_factors(system: Regressions, clustering: Clustering) -> Array:
    """(parameters,): what turns the panel's small-sample factor into each standard error's own."""
    if system.is_balanced or not clustering.use_correction:
        return np.ones(system.n_params)
    if clustering.kind == "cluster":
        own, common = independent_terms(system, clustering), clustering.df + 1.0
    else:
        own = _spans(system, bartlett(system.n_periods, clustering.maxlags))
        common = clustering.spans
    return np.sqrt(own / (own - 1) / clustering.correction(common))


def require_clusters(system: Regressions, clustering: Clustering | None, names: pd.Index) -> None:
    """A parameter's scores sum to zero, so within one cluster they would give it no variance."""
    if system.is_balanced or clustering is None:
        return
    if clustering.kind == "cluster":
        few = independent_terms(system, clustering) < 2
        fault, remedy = "lie within one cluster", "Use smaller groups"
    else:
        few = (periods := independent_terms(system, None)) < clustering.maxlags + 2
        fault = f"are too few for maxlags={clustering.maxlags}"
        remedy = f"Lower it to {max(periods.min() - 2, 0)} or less"
    if few.any():
        raise DeficientDataError(
            f"The periods of {first_few(names[few])} {fault}, which gives no standard errors. "
            f"{remedy}, or leave those entities out."
        )


def cautions(system: Regressions, clustering: Clustering | None, names: pd.Index) -> list[str]:
    """Of parameters with few periods, which the length of the whole panel would hide."""
    if system.is_balanced:
        return []
    what, enough = _TERMS[clustering and clustering.kind]
    counts = independent_terms(system, clustering)
    if not (few := (counts < enough) & (counts < counts.max())).any():
        return []
    return [
        f"The standard errors of {count(few.sum(), 'parameter')} rest on fewer than {enough} "
        f"{what}, and are too small: {first_few(names[few])}. Rely on the mean group, or leave "
        "the shortest series out."
    ]


def leverage_cautions(system: Regressions, names: pd.Index) -> list[str]:
    """For a sandwich. The fit leaves almost no residual in a period that pins a coefficient."""
    if system.is_balanced:
        return []
    owner = system.terms.owner
    lagged = (system.lagged * system.observed[owner])[:, :, None]
    x = system.x / np.maximum(np.linalg.norm(system.x, axis=1, keepdims=True), 1e-300)
    left = lagged - x[owner] @ (np.linalg.pinv(x)[owner] @ lagged)
    squares = system.terms.gather(left[:, :, 0] ** 2)
    if not (pinned := squares.max(axis=1) > _MOST_LEVERAGE * squares.sum(axis=1)).any():
        return []
    return [
        f"The estimates of {first_few(names[system.psi_index][pinned])} rest largely on one "
        "period, as when a neighbour of another level enters or leaves, so a sandwich makes their "
        'standard errors too small. Use cov_type="analytic", or subtract each entity\'s mean.'
    ]


@dataclass(frozen=True, kw_only=True)
class OwnContrasts(Contrasts):
    """A joint test is limited by the least of the `counts` among the parameters in it."""

    counts: Array

    def chi2(self, weights: Matrix, targets: Array | float = 0.0) -> float:
        involved = np.asarray(abs(weights).sum(axis=0)).ravel() > 0
        least = int(self.counts.min(where=involved, initial=self.counts.max()))
        covariance = replace(self.covariance, sample_size=self.covariance.sample_size and least)
        limited = replace(self, covariance=covariance, clusters=self.clusters and least)
        return Contrasts.chi2(limited, weights, targets)
