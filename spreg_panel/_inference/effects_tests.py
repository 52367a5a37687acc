"""Wald tests of entity and time effects, given the other kind. Derived here.

Let a be the whitened residuals without the tested effects, in the directions that those span, and K
their derivative in the parameters. The estimated effects are a, which has the variance of the
innovations there, plus that of K times the estimation errors.
"""

import numpy as np

from .._errors import count
from .._numerics.dense import independent_columns, inverse_root
from .._typing import Array
from .clustered import clustered_covariance
from .clustering import Clustering, is_over_time
from .hypothesis import HypothesisTest
from .scores import OwnTerms, Scores

NULLS = {"entity": "the entity effects are equal", "time": "the time effects are equal"}
UNRELATED = "the entity effects are unrelated to the regressors"
_NAME = "Wald test of the effects"
_LASTING = (
    "Under any correlation within an entity, its effect cannot be told from a lasting error. So "
    "this tests whether leaving the effects out would bias the slopes."
)


def independent_test(
    kind: str,
    a: Array,
    derivative: Array,
    covariance: Array,
    sigma2: float,
    df: int,
    df_denom: float,
) -> HypothesisTest:
    """For innovations of one variance. `a` (cells,) and `derivative` (cells, parameters) lie in a
    space of `df` dimensions. Without spatial terms it is the usual F test."""
    along = a @ derivative
    core = np.linalg.solve(
        sigma2 * np.eye(len(along)) + covariance @ derivative.T @ derivative, covariance
    )
    statistic = float((a @ a - along @ core @ along) / (sigma2 * df))
    return HypothesisTest(_NAME, NULLS[kind], statistic, df, df_denom=max(round(df_denom), 1))


def by_entity(clustering: Clustering | None, n: int, name: object) -> Clustering:
    """Clusters of periods would hold the time effects themselves, so entities stand in."""
    if clustering is None or is_over_time(clustering.kind, clustering.groups):
        return Clustering.by_entity(n, name)
    return clustering


def clustered_test(
    kind: str,
    directions: Array,
    residuals: Array,
    derivative: Array,
    errors: Scores,
    clustering: Clustering,
) -> HypothesisTest:
    """That the `residuals` (n, T) are orthogonal to the `directions` (n, T, q).

    `derivative` (n, T, parameters) is theirs, and `errors` are the estimation errors.
    """
    null, note = (UNRELATED, _LASTING) if kind == "entity" else (NULLS[kind], "")
    basis = independent_columns(directions.reshape(residuals.size, -1))[0]
    q, a = basis.shape[1], residuals.ravel() @ basis
    if not 0 < q <= clustering.df / 2:
        cause = f"{count(q, 'restriction')} need more clusters than {clustering.df + 1}."
        return HypothesisTest(
            _NAME, null, np.nan, q, cause if q else "No regressor differs by entity."
        )
    rest = (residuals.ravel() - basis @ a)[:, None]
    own = Scores.of(OwnTerms((basis * rest).reshape(*residuals.shape, q)))
    scores = own + errors.combined(basis.T @ derivative.reshape(residuals.size, -1))
    root = inverse_root(clustered_covariance(scores, clustering))
    statistic, df = float(((root @ a) ** 2).sum()), len(root)
    # Hotelling's F, since the covariance rests on few clusters.
    spare = clustering.df + 1 - df
    return HypothesisTest(
        _NAME, null, statistic * spare / (df * clustering.df), df, note, df_denom=spare
    )
