"""With unbalanced="exit", the fast path equals a transcription that goes period by period."""

import io
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import toeplitz
from statsmodels.tools.numdiff import approx_fprime

import spreg_panel as sp
from spreg_panel._models.hsar import filter, spatial_terms

from ...support import assert_same_covariance, quietly
from .dense import DenseUnbalancedHSAR, mean_group, moran

N, T = 5, 60
RNG = np.random.default_rng(3)
RING = np.roll(np.eye(N), 1, axis=1)
W = (RING + RING.T + RING @ RING) * RNG.uniform(0.2, 0.4, (N, N))
FAR = np.linalg.matrix_power(RING, 3)
# Entity 0 enters, 3 leaves, and 2 has a gap. Under FAR, that makes islands of others.
ROWS = np.ones((T, N), dtype=bool)
ROWS[:14, 0] = ROWS[47:, 3] = ROWS[10:17, 2] = False


def among(w, seen, standardize="row"):
    """(T, N, N)."""
    cut = w * seen[:, :, None] * seen[:, None, :]
    sums = cut.sum(axis=2, keepdims=True)
    return cut / np.where(sums > 0, sums, 1) if standardize else cut


def times(matrices, values):
    return np.einsum("tij,tj->ti", matrices, values)


def long(y, x, rows):
    t, i = np.nonzero(rows)
    return pd.DataFrame({"y": y[rows], "x": x[rows]}, pd.MultiIndex.from_arrays([i, t]))


X = RNG.normal(1, 1, (T, N))
SHOCKS = 1 + X + (RNG.chisquare(3, (T, N)) - 3) * RNG.uniform(0.2, 0.6, N)
Y = times(np.linalg.inv(np.eye(N) - RNG.uniform(0.2, 0.5, (N, 1)) * among(W, ROWS)), SHOCKS)
DATA = long(Y, X, ROWS)


def model(formula="y ~ x", data=DATA, w=W, **options):
    options = {"unbalanced": "exit", "standardize": "row"} | options
    with quietly():
        return sp.HSAR.from_formula(formula, data, w, **options)


def fit(*args, how=None, **options):
    with quietly():
        return model(*args, **options).fit(**how or {})


def rows_of(matrices, members=range(N)):
    return [matrices * np.isin(np.arange(N), rows)[:, None] for rows in members]


@cache
def build(variant):
    """The fit, its dense twin, and the twin's regressors."""
    seen, start, formula, options = ROWS, 0, "y ~ x", {}
    columns, weights = [np.ones((T, N)), X], among(W, ROWS)
    bases = rows_of(weights)
    if variant in ("slag(lag(y))", "lag(slag(y))"):
        seen, start = ROWS & np.roll(ROWS, 1, axis=0), 1
        formula, past = f"y ~ x + slag(x) + lag(y) + {variant}", np.roll(Y, 1, axis=0)
        # Today's neighbours that have a past, or all of yesterday's.
        last = among(W, seen) if variant == "slag(lag(y))" else np.roll(weights, 1, axis=0)
        columns += [times(weights, X), past, times(last, past)]
    elif variant == "as given":
        options, bases = {"standardize": None}, rows_of(among(W, ROWS, None))
    elif variant == "two matrices":
        options, bases = {"w": {"near": W, "far": FAR}}, bases + rows_of(among(FAR, ROWS))
    elif variant == "per link":
        options = {"per_link": True, "w": W * (RING + RING @ RING)}
        links = (np.outer(np.eye(N)[i], np.eye(N)[j]) for i, j in np.argwhere(options["w"]))
        bases = [among(link, ROWS) for link in links]
    elif variant == "groups":
        options = {"lag_groups": dict(enumerate([0, 0, 1, 1, 2]))}
        bases = rows_of(weights, [[0, 1], [2, 3], [4]])
    x = np.stack(columns, axis=2)[start:]
    dense = DenseUnbalancedHSAR(Y[start:], x, [b[start:] for b in bases], seen[start:])
    return fit(formula, how={"starts": 0}, **options), dense, x


VARIANTS = ["basic", "slag(lag(y))", "lag(slag(y))", "as given", "two matrices", "per link"]


@pytest.mark.parametrize("variant", [*VARIANTS, "groups"])
def test_estimates_derivatives_and_covariances(variant):
    result, dense, x = build(variant)
    theta, free = result.params.to_numpy(), result.bse.notna().to_numpy()
    assert free.all()
    assert result.nobs == dense.seen.sum()
    assert_allclose(result.model.exog, x[dense.seen], atol=1e-12)
    assert_allclose(result.resid, dense.residuals(theta)[dense.seen], atol=1e-10)
    assert_allclose(result.llf, dense.loglike(theta), rtol=1e-12)
    bread, scores = dense.cov_hessian(theta, free), dense.score_obs(theta)
    assert np.abs(bread @ scores.sum(axis=0)).max() < 1e-7
    expected = {"nonrobust": bread, "robust": bread @ scores.T @ scores @ bread}
    for cov_type, covariance in (expected | {"analytic": dense.cov_analytic(theta, free)}).items():
        with quietly():
            other = result.get_robustcov_results(cov_type)
        assert_same_covariance(other.cov_params(), covariance, 1e-6)
        assert_allclose(other.bse**2, covariance.diagonal(), rtol=1e-6)
    point = theta * np.random.default_rng(0).uniform(0.7, 0.9, len(theta))
    assert_allclose(result.model.loglikeobs(point), dense.loglikeobs(point), rtol=1e-12)
    assert_allclose(result.model.score_obs(point), dense.score_obs(point), atol=1e-9)
    assert_allclose(result.model.hessian(point), dense.hessian(point), rtol=1e-8, atol=1e-7)


def test_derivatives_are_those_of_the_likelihood():
    result = build("groups")[0]
    own, point = result.model, 0.8 * result.params.to_numpy()
    for exact, function in ((own.score, own.loglike), (own.hessian, own.score)):
        assert_allclose(exact(point), approx_fprime(point, function, centered=True), 1e-5, 1e-4)


def test_a_balanced_panel_gives_the_same_fit():
    data = long(Y, X, np.ones((T, N), dtype=bool))
    first, second = (fit("y ~ x + lag(y)", data, unbalanced=rule) for rule in ("raise", "exit"))
    assert_array_equal(first.params, second.params)
    assert_array_equal(first.cov_params(), second.cov_params())


def test_clustered_covariances_have_each_parameters_own_factor():
    result, dense, _ = build("basic")
    theta, eras = result.params.to_numpy(), np.arange(T) // 6
    influence = dense.score_obs(theta) @ dense.cov_hessian(theta, np.ones(4 * N, dtype=bool))
    by_row = pd.Series(DATA.index.get_level_values(1) // 6, DATA.index)
    kernel = toeplitz(np.maximum(1 - np.arange(T) / 4, 0))
    spans = ROWS.sum(axis=0) ** 2 / np.einsum("ti,ts,si->i", ROWS, kernel, ROWS)
    clusters = np.array([len(set(eras[own])) for own in ROWS.T])
    for keywords, weights, counts in (
        ({"cov_type": "driscoll-kraay", "maxlags": 3}, kernel, spans),
        ({"groups": by_row}, eras[:, None] == eras, clusters),
    ):
        scaled = influence * np.tile(np.sqrt(counts / (counts - 1)), 4)
        with quietly():
            other = result.get_robustcov_results(**keywords)
        assert_same_covariance(other.cov_params(), scaled.T @ weights @ scaled, 1e-6)


def test_homogeneity_scales_each_entity_by_its_own_periods():
    result, dense, _ = build("basic")
    theta, lengths = result.params.to_numpy(), ROWS.sum(axis=0)
    own, contrast = slice(2 * N, 3 * N), np.diff(np.eye(N), axis=0)
    weights = contrast * np.sqrt(lengths / (lengths - 3 - 2))
    covariance = dense.cov_analytic(theta, np.ones(4 * N, dtype=bool))[own, own]
    gaps = contrast @ theta[own]
    wald = gaps @ np.linalg.solve(weights @ covariance @ weights.T, gaps)
    assert_allclose(result.test_homogeneity().statistic, wald, rtol=1e-6)


@pytest.mark.parametrize("variant", ["slag(lag(y))", "groups"])
def test_moran_equals_its_definition(variant):
    result, dense, x = build(variant)
    other = np.random.default_rng(5).uniform(size=(N, N)) * (1 - np.eye(N))
    expected = moran(
        lambda y: DenseUnbalancedHSAR(y, x, dense.bases, dense.seen),
        dense.y,
        result.params.to_numpy(),
        among(other, dense.seen, None),
    )
    assert_allclose(result.test_moran(other).statistic, expected, atol=1e-5)


@pytest.mark.parametrize("rows", [ROWS, ROWS | True], ids=["unbalanced", "balanced"])
def test_the_clustered_moran_test_does_not_depend_on_the_origin(rows):
    how, data = {"cov_type": "driscoll-kraay"}, long(Y, X, rows)
    first, second = (fit(data=each, how=how).test_moran(FAR) for each in (data, data + 100))
    assert_allclose(first.statistic, second.statistic, rtol=1e-6)


def test_the_jackknife_halves_each_entitys_own_periods():
    result, fitted = fit("y ~ 0 + x + lag(y)"), ROWS[1:] & ROWS[:-1]
    x, early = np.dstack([X[1:], Y[:-1]]), fitted.cumsum(axis=0) <= fitted.sum(axis=0) // 2
    seen, linked = (np.hstack([each & early, each & ~early]) for each in (fitted, ROWS[1:]))
    weights = among(np.tile(W, (2, 2)), linked)
    bases = [weights * (np.arange(2 * N) == i)[:, None] for i in range(2 * N)]
    dense = DenseUnbalancedHSAR(np.tile(Y[1:], 2), np.tile(x, (1, 2, 1)), bases, seen)
    halves = dense.fit(np.full(2 * N, 0.995)).reshape(4, 2, N).mean(axis=1)
    mean, covariance = mean_group((2 * result.params.to_numpy().reshape(4, N) - halves)[:3].T)
    estimates = result.mean_group(jackknife=True, drop_at_bound=False)
    assert_allclose(estimates.params, mean, atol=1e-7)
    assert_allclose(estimates.cov_params(), covariance, atol=1e-7)
    assert "45 to 59" in str(estimates.summary())


@pytest.mark.parametrize("variant", ["basic", "two matrices", "per link"])
def test_impacts_and_predictions(variant):
    result, dense, _ = build(variant)
    theta = result.params.to_numpy()

    def impacts(point):
        effects = np.linalg.inv(dense._unpack(point)[1]) * (ROWS * point[N : 2 * N])[:, None, :]
        direct, total = np.einsum("tii->", effects), effects.sum()
        return np.array([direct, total - direct, total]) / ROWS.sum()

    slopes, found = approx_fprime(theta, impacts, centered=True), result.impacts()
    assert_allclose(found.params, impacts(theta))
    assert_allclose(found.cov_params(), slopes @ result.cov_params() @ slopes.T, rtol=1e-5)
    beta, filters, _ = dense._unpack(theta)
    expected = times(np.linalg.inv(filters), dense.design @ beta)[ROWS]
    assert_allclose(result.predict(), expected)
    assert_allclose(result.predict(DATA), expected)


def test_predictions_take_an_entrants_response_as_given():
    result, dense, _ = build("slag(lag(y))")
    theta, seen = result.params.to_numpy(), dense.seen

    def mean(point):
        beta, filters, _ = dense._unpack(point)
        return times(np.linalg.inv(filters), dense.systematic(beta))[seen]

    slopes, (_, filters, sigma2) = approx_fprime(theta, mean, centered=True), dense._unpack(theta)
    of_mean = (slopes @ result.cov_params().to_numpy() * slopes).sum(axis=1)
    of_errors = times(np.linalg.inv(filters) ** 2, sigma2 * seen)[seen]
    for data in (None, DATA):
        found = result.get_prediction(data)
        assert_allclose(found.predicted_mean.dropna(), mean(theta))
        assert_allclose(found.se_obs.dropna() ** 2, of_mean + of_errors, rtol=1e-6)
    assert_allclose(result.predict(kind="conditional"), result.fittedvalues)


def test_a_differenced_response_leaves_the_network_until_it_exists():
    result = fit("diff(y) ~ x + lag(x)")
    changes = long(Y - np.roll(Y, 1, axis=0), X, ROWS).assign(past=np.roll(X, 1, axis=0)[ROWS])
    kept = np.vstack([np.zeros(N, dtype=bool), ROWS[1:] & ROWS[:-1]])[ROWS]
    assert_allclose(result.params, fit("y ~ x + past", changes[kept]).params)
    assert_allclose(result.predict(DATA).dropna(), result.predict())


def test_an_empty_period_changes_nothing():
    is_kept = DATA.index.get_level_values(1) != 30
    emptied, dropped = fit(data=DATA.assign(x=DATA.x.where(is_kept))), fit(data=DATA[is_kept])
    assert_allclose(emptied.impacts().summary_frame(), dropped.impacts().summary_frame(), 1e-6)


def test_forecasts_are_for_those_that_remain():
    result = fit("y ~ lag(y) + slag(lag(y))")
    a, phi, theta, psi, _ = result.entity_params.to_numpy().T
    w, y, expected = among(W, ROWS)[-1], Y[-1], []
    for _ in range(2):
        y = np.linalg.solve(np.eye(N) - psi[:, None] * w, a + phi * y + theta * (w @ y))
        expected.append(np.where(ROWS[-1], y, np.nan))
    assert_allclose(result.forecast(2).unstack().reindex(range(N)).T, expected)
    future = pd.DataFrame({"x": 0.0}, pd.MultiIndex.from_product([range(N), [T, T + 1]]))
    assert_allclose(result.forecast(future.drop(3)).unstack().T, np.delete(expected, 3, axis=1))
    with pytest.raises(sp.PanelDataError, match="3 cannot be forecast"):
        result.forecast(future)
    with pytest.raises(sp.PanelDataError, match="slag outermost"):
        build("lag(slag(y))")[0].forecast(future.drop([3, 4]))


def test_the_bootstrap_draws_from_each_entitys_own_residuals():
    result, dense, _ = build("slag(lag(y))")
    theta, seen = result.params.to_numpy(), dense.seen
    sample = result._bootstrap_sample(np.random.default_rng(0))
    assert_array_equal(np.isnan(sample.y), ~seen)
    both = seen[1:] & seen[:-1]
    assert_allclose(sample.x[1:, :, 3][both], sample.y[:-1][both])
    steady = (seen == ROWS[1:]).all(axis=1)
    assert_allclose(sample.x[steady, :, 4], times(sum(dense.bases), sample.x[:, :, 3])[steady])
    twin = DenseUnbalancedHSAR(np.nan_to_num(sample.linked_y), sample.x, dense.bases, seen)
    drawn = twin.residuals(theta)
    for new, old, own in zip(drawn.T, dense.residuals(theta).T, seen.T):
        assert np.abs(new[own, None] - old[own]).min(axis=1).max() < 1e-9
        assert len(set(new[own].round(8))) > own.sum() / 2


def test_the_sparse_path_and_rebuilt_filters_equal_the_dense_path(monkeypatch):
    sample = sp.simulate.hsar(210, 40, errors="chi2", seed=0)
    i, t = (sample.data.index.get_level_values(level) for level in (0, 1))
    # Entity 5 is an island while its four neighbours are away.
    data = sample.data[~(((i % 7 == 0) | i.isin([3, 4, 6])) & (t < 12))]

    def everything():
        result = fit(data=data, w=sample.w, how={"cov_type": "analytic"})
        return result, result.test_moran().statistic

    dense, dense_moran = everything()
    for module in (filter, spatial_terms):
        monkeypatch.setattr(module, "SPARSE_FROM", 10)
    monkeypatch.setattr(filter, "_MOST_KEPT", 0)
    result, statistic = everything()
    assert result._curvature.filters.is_sparse
    assert_allclose(result.params, dense.params, atol=1e-6)
    assert_allclose(result.bse, dense.bse, 1e-3)
    assert statistic == pytest.approx(dense_moran, abs=0.01)


def test_further_starts_keep_the_same_likelihood():
    result, dense, _ = build("two matrices")
    with quietly():
        searched = result.model.fit(starts=2)
    assert searched.llf >= result.llf - 1e-9
    assert_allclose(searched.llf, dense.loglike(searched.params.to_numpy()))


def test_summary_saving_refit_and_arrays():
    result = build("basic")[0]
    assert "266 rows of 5 entities used, with 46 to 60 periods each" in " ".join(
        str(result.summary()).split()
    )
    result.save(file := io.BytesIO())
    file.seek(0)
    exog = DATA[["x"]].assign(one=1.0)[["one", "x"]]
    with quietly():
        arrays = sp.HSAR(DATA.y, exog, W, standardize="row", unbalanced="exit").fit()
        for other in (sp.load(file), result.refit(), arrays):
            assert_allclose(other.bse, result.bse)


def test_short_series_are_refused_or_flagged():
    i, t = (DATA.index.get_level_values(level) for level in (0, 1))
    with pytest.raises(sp.IdentificationError, match="1 entity: 4 has 3 and needs 4"):
        model(data=DATA[(i != 4) | (t < 3)])
    with pytest.raises(sp.IdentificationError, match=r"Too few periods for spatial_lag\[0, 1\]"):
        model(data=DATA[(i != 1) | (t < 16)], per_link=True)
    with pytest.raises(sp.IdentificationError, match="constant over time within 1 entity: 0"):
        model("y ~ x + late", DATA.assign(late=1.0 * (t > 5)))
    with pytest.raises(sp.PanelDataError, match=r"'y' is missing .*Drop those rows"):
        model(data=DATA.assign(y=DATA.y.mask((i == 4) & (t < 3))))
    with pytest.warns(sp.EstimationWarning) as caught:
        result = model(data=DATA[(i != 4) | (t < 5)]).fit()
    assert any("4 parameters rest on fewer than 25 periods" in str(w.message) for w in caught)
    assert "without 1 entity" in str(result.test_serial_correlation())
    with pytest.raises(sp.IdentificationError, match="Leave out 4"):
        result.test_homogeneity()
    with pytest.raises(sp.IdentificationError, match=r"4 \(first half\) has 2"):
        result.mean_group(jackknife=True)
    with pytest.raises(sp.IdentificationError, match="lie within one cluster"):
        result.get_robustcov_results(groups=pd.Series(t // 6, DATA.index))
    with pytest.raises(sp.IdentificationError, match="Lower it to 3 or less"):
        result.get_robustcov_results("driscoll-kraay", maxlags=4)
    with pytest.raises(ValueError, match="estimated from 5 periods"):
        result.wald_test(", ".join(f"x[{j}] = 1" for j in range(N)), scalar=True)
