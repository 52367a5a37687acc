"""The clustered covariances, and the estimator for unequal variances, against dense versions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from statsmodels.tools.numdiff import approx_fprime

import spreg_panel as sp
from spreg_panel._inference import clustered
from spreg_panel._inference.clustering import Clustering
from spreg_panel._inference.scores import OwnTerms, QuadraticTerms, Scores
from spreg_panel._numerics import routes, sphere
from spreg_panel._numerics.multipliers import Multipliers

from ..support import assert_same_covariance, quietly
from .dense import DenseClusteredFixedEffects, DenseScores

N, PERIODS = 24, 7
RNG = np.random.default_rng(0)
LON, LAT = RNG.uniform(5, 15, N), RNG.uniform(40, 50, N)
PERIOD, ENTITY = np.divmod(np.arange(N * PERIODS), N)
REGION = ENTITY // 4


def links():
    matrix = (RNG.uniform(size=(N, N)) < 0.12) + np.roll(np.eye(N), 1, axis=1)
    matrix = matrix * (1 - np.eye(N)) * RNG.uniform(0.5, 1.5, (N, N))
    return matrix / matrix.sum(axis=1).mean()


W, OTHER, M = links(), links(), links()
X = RNG.normal(5, 1, (PERIODS, N, 2))
SHOCKS = RNG.normal(size=(PERIODS, N)).cumsum(axis=0) * RNG.uniform(0.2, 0.8, N)
Y = np.linalg.solve(np.eye(N) - 0.3 * W, (X @ [1, -1] + SHOCKS).T).T


def frame(y):
    columns = {"y": y.ravel(), "a": X[..., 0].ravel(), "b": X[..., 1].ravel(), "region": REGION}
    columns |= {"lon": LON[ENTITY], "lat": LAT[ENTITY], "spell": 2 * REGION + (PERIOD > 3)}
    return pd.DataFrame(columns | {"id": ENTITY, "t": PERIOD}).sample(frac=1, random_state=0)


def assert_every_covariance(result, scores, bread, tolerance):
    for cov_type, keywords, meat in (
        ("cluster", {}, scores.cluster(ENTITY)),
        ("cluster", {"groups": "region"}, scores.cluster(REGION)),
        ("cluster", {"groups": "t"}, scores.cluster(PERIOD)),
        ("cluster", {"groups": "spell"}, scores.cluster(2 * REGION + (PERIOD > 3))),
        ("cluster", {"groups": ["id", "t"]}, scores.two_way(ENTITY, PERIOD)),
        ("cluster", {"groups": ["t", "region"]}, scores.two_way(PERIOD, REGION)),
        ("driscoll-kraay", {"maxlags": 2}, scores.driscoll_kraay(2)),
        ("conley", {"coords": ("lon", "lat"), "cutoff": 300}, scores.conley(LON, LAT, 300)),
    ):
        other = result.get_robustcov_results(cov_type, use_correction=False, **keywords)
        expected = clustered.made_positive(bread @ meat @ bread.T)[0]
        assert_same_covariance(other.cov_params(), expected, tolerance)


@pytest.mark.parametrize("method", ["aqs", "heteroskedastic"])
@pytest.mark.parametrize("effects", ["entity", "both"])
@pytest.mark.parametrize("case", ["complete", "sparse", "missing", "changing"])
def test_fixed_effects(case, effects, method, monkeypatch):
    if case == "sparse":
        monkeypatch.setattr(routes, "_DENSE_ORDER", 0)
        monkeypatch.setattr(routes, "_DENSE_SHARE", 2)
        monkeypatch.setattr(sphere, "_PAIRS_AT_ONCE", 20)
    hidden = (case == "missing") & ((7 * ENTITY + 3 * PERIOD) % 11 == 0).reshape(Y.shape)
    y = np.where(hidden, np.nan, Y)
    w = [OTHER if case == "changing" and t % 3 else W for t in range(PERIODS)]
    options = {"entity": "id", "time": "t", "spatial": "both", "w_error": M, "effects": effects}
    with quietly():
        model = sp.SpatialFixedEffects.from_formula(
            "y ~ a + b", frame(y), sp.TimeVarying(dict(enumerate(w))), **options
        )
        result = model.fit(method, "cluster")
        dense = DenseClusteredFixedEffects(
            y, X, w, [M] * PERIODS, effects == "both", method != "aqs"
        )
        scores, bread = dense.scores(result.params)
        # In an incomplete panel the centring is found by a few steps, and not exactly.
        is_iterated = method != "aqs" and case in ("missing", "changing")
        step = bread @ dense.equations(result.params.to_numpy()) / result.bse
        assert np.abs(step).max() < (1e-3 if is_iterated else 1e-6)
        assert_every_covariance(result, scores, bread, 1e-3 if is_iterated else 1e-5)
    point = 0.9 * result.params.to_numpy()
    numerical = approx_fprime(point, lambda params: model.score(params, method), centered=True)
    assert_allclose(model.hessian(point, method), numerical, atol=1e-6 * np.abs(numerical).max())


@pytest.mark.parametrize("effects", ["entity", "both"])
def test_dynamic(effects):
    first = pd.DataFrame({"y": Y[0] + 1, "id": np.arange(N), "t": -1})
    data = pd.concat(
        [frame(Y), frame(Y).query("t == 0").drop(columns=["y", "t"]).merge(first)],
        ignore_index=True,
    )
    q = np.kron(np.eye(PERIODS) - 1 / PERIODS, across := np.eye(N) - (effects == "both") / N)
    x = q @ np.column_stack([np.append(Y[0] + 1, Y[:-1]), X.reshape(-1, 2)])

    def pieces(params):
        g = W @ np.linalg.inv(np.eye(N) - params[3] * W)
        errors = q @ (Y - params[3] * Y @ W.T).ravel() - x @ params[:3]
        return errors, g, np.trace(across @ g) / np.trace(across)

    def equations(params):
        errors, _, centre = pieces(params)
        lagged, size = (Y @ W.T).ravel(), PERIODS * np.trace(across)
        return np.array(
            [*errors @ x, errors @ (lagged - centre * errors), errors @ errors - size * params[4]]
        )

    with quietly():
        model = sp.DynamicSpatialPanel.from_formula(
            "y ~ lag(y) + a + b", data, W, entity="id", time="t", effects=effects
        )
        result = model.fit(cov_type="cluster", bias_correction=False)
        params = result.params.to_numpy()
        errors, g, centre = pieces(params)
        linear = np.column_stack([x, q @ np.kron(np.eye(PERIODS), g) @ x @ params[:3], 0 * errors])
        forms = [
            *[0 * q] * 3,
            np.kron(np.eye(PERIODS), across @ g - centre * across),
            np.eye(len(q)),
        ]
        scores = DenseScores(linear, forms, errors, ENTITY, PERIOD)
        # Products with past responses have a mean that is not zero.
        scores.own -= errors @ linear / len(errors)
        assert_every_covariance(
            result, scores, np.linalg.inv(approx_fprime(params, equations, centered=True)), 1e-5
        )


def entity_scores():
    """As random effects, GS2SLS and the GMM models feed them; and the same written out."""
    rng = np.random.default_rng(1)
    errors = rng.normal(size=(N, 3))
    own = rng.normal(size=(N, 4))
    blocks = rng.normal(size=(2, 3, 3))
    slopes, filter_ = [sparse.csr_array(M), sparse.csr_array(OTHER)], np.eye(N) - 0.4 * W
    terms = QuadraticTerms(Multipliers(slopes, routes.solver_for(filter_)), errors, blocks)
    g = [slope @ np.linalg.inv(filter_) for slope in slopes]
    products = np.dstack([each * (errors @ block @ errors.T) for each in g for block in blocks])
    squares = np.array([np.einsum("id,de,ie->i", errors, block, errors) for block in blocks])
    dense = DenseScores(own, [np.zeros((N, N))] * 4, np.ones(N), np.arange(N), np.zeros(N))
    dense.own = own + np.array([np.diag(each) * (s - s.mean()) for each in g for s in squares]).T
    dense.pairs = (products + products.swapaxes(0, 1)) * (1 - np.eye(N))[:, :, None]
    return Scores.of(OwnTerms(own)) + Scores.of(terms), dense


@pytest.mark.parametrize("size", [1, 4])
def test_scores_by_entity(size):
    (scores, dense), groups = entity_scores(), np.arange(N) // size
    clustering = Clustering("cluster", False, 5, [groups[:, None]])
    assert_allclose(
        clustered.clustered_covariance(scores, clustering), dense.cluster(groups), 1e-10
    )


@pytest.mark.slow
def test_groups_that_share_passes_keep_the_variance(monkeypatch):
    rng, n = np.random.default_rng(0), 6000
    links = sparse.random(n, n, 3 / n, format="csr", random_state=0)
    scores = Scores.of(QuadraticTerms(Multipliers([links + links.T]), rng.normal(size=(n, 5))))
    clustering = Clustering("cluster", False, 299, [np.arange(n)[:, None] // 20])
    exact = clustered.clustered_covariance(scores, clustering)
    monkeypatch.setattr(clustered, "_MOST_CELLS", 0)
    assert_allclose(clustered.clustered_covariance(scores, clustering), exact, rtol=0.06)


def test_a_repair_keeps_positive_variances_and_leaves_no_flat_direction():
    broken = np.array([[4.0, 3.0, 0.1], [3.0, 1.0, 0.2], [0.1, 0.2, -0.5]])
    mended, repaired = clustered.made_positive(broken)
    assert repaired and np.linalg.eigvalsh(mended)[0] > 0.1
    assert_allclose(mended.diagonal()[:2], [4, 1])
    assert clustered.made_positive(mended) == (mended, False)
