"""What must not change a fit, and what bad input must not do."""

import copy
import warnings

import libpysal.graph
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from .every_model import MODELS, PERIODS, N, assert_same_fit, baseline, fit, panel

every_model = pytest.mark.parametrize("name", MODELS)
SEEDS = st.integers(0, 2**32 - 1)


def seeded(examples):
    return settings(max_examples=examples, derandomize=True, deadline=None, database=None)


def as_libpysal(w):
    return libpysal.weights.full2W(w.to_numpy(), list(w.index))


WEIGHTS = {
    "frame": lambda w: (w, None),
    "array": lambda w: (w.to_numpy(), list(w.index)),
    "sparse": lambda w: (sparse.coo_matrix(w.to_numpy()), w.index),
    "W": lambda w: (as_libpysal(w), None),
    "Graph": lambda w: (libpysal.graph.Graph.from_W(as_libpysal(w)), None),
}
ENTITIES = {"numbers": int, "text": "county {}".format, "padded": "{:05}".format}
PERIOD_LABELS = {
    "years": lambda t: t,
    "decades": lambda t: 10 * t,
    "dates": lambda t: pd.to_datetime(t.astype(str)),
    "periods": lambda t: pd.to_datetime(t.astype(str)).dt.to_period("Y"),
    "quarters": lambda t: (t // 4 + 1500).astype(str) + "Q" + (t % 4 + 1).astype(str),
    "waves": lambda t: "wave " + (t - 1990).astype(str),
}


def dense(w):
    w = getattr(w, "sparse", w)
    return w.toarray() if sparse.issparse(w) else np.array(w)


@every_model
@seeded(8)
@given(SEEDS, *(st.sampled_from(list(kinds)) for kinds in (WEIGHTS, ENTITIES, PERIOD_LABELS)))
def test_order_labels_and_containers_change_nothing(name, seed, weights, entities, periods):
    (data, w), rng = panel(), np.random.default_rng(seed)
    labels = dict(zip(w.index, map(ENTITIES[entities], rng.permutation(N) + 7)))
    data = data.assign(id=data.id.map(labels), t=PERIOD_LABELS[periods](data.t))
    data, order = data.sample(frac=1, random_state=rng), rng.permutation(N)
    w, w_ids = WEIGHTS[weights](w.rename(index=labels, columns=labels).iloc[order, order])
    before = data.copy(deep=True), dense(copy.deepcopy(w))
    result = fit(name, data, w, w_ids=w_ids)
    assert_same_fit(result, name)
    assert_allclose(result.resid.sort_index(), baseline(name).resid, atol=1e-5)
    assert_allclose(result.predict().sort_index(), baseline(name).predict(), atol=1e-5)
    pd.testing.assert_frame_equal(data, before[0])
    assert np.array_equal(dense(w), before[1])


@every_model
@seeded(4)
@given(st.sampled_from(["x", "y"]), st.sampled_from([1e9, 1e-9]))
def test_units_change_no_test(name, column, scale):
    data, w = panel()
    result = fit(name, data.assign(**{column: scale * data[column]}), w)
    assert_allclose(result.tvalues, baseline(name).tvalues, rtol=1e-5, atol=1e-6)
    assert_allclose(result.test_moran().statistic, baseline(name).test_moran().statistic, 1e-4)


DAMAGE = {
    "nothing": lambda d, w, r: (d, w),
    "missing cells": lambda d, w, r: (d.mask(r.uniform(size=d.shape) < 0.01), w),
    "missing responses": lambda d, w, r: (d.assign(y=d.y.mask(r.uniform(size=len(d)) < 0.7)), w),
    "absent rows": lambda d, w, r: (d.sample(frac=0.9, random_state=r), w),
    "few periods": lambda d, w, r: (d[d.t < 1992 + r.integers(4)], w),
    "few entities": lambda d, w, r: (d[d.id < 1002 + 2 * r.integers(7)], w),
    "constant response": lambda d, w, r: (d.assign(y=float(r.integers(2))), w),
    "constant regressor": lambda d, w, r: (d.assign(x=float(r.integers(2))), w),
    "exact fit": lambda d, w, r: (d.assign(y=2 * d.x + d.id), w),
    "trend": lambda d, w, r: (d.assign(**{str(r.choice(["x", "y"])): d.t}), w),
    "binary": lambda d, w, r: (d.assign(y=1.0 * (d.y > 4)), w),
    "outlier": lambda d, w, r: (d.assign(y=d.y.mask(d.index == r.integers(N * PERIODS), 1e8)), w),
    "explosive": lambda d, w, r: (d.assign(y=d.y * 2.0 ** (d.t - 1991)), w),
    "infinite": lambda d, w, r: (d.assign(x=d.x.mask(d.x > 2, np.inf)), w),
    "few links": lambda d, w, r: (d, w * (r.uniform(size=w.shape) < 0.04)),
    "no cycle": lambda d, w, r: (d, w * np.triu(np.ones(w.shape))),
    "negative links": lambda d, w, r: (d, w * r.choice([-1, 1], w.shape)),
    "all linked": lambda d, w, r: (d, w * 0 + 1 - np.eye(N)),
    "huge weights": lambda d, w, r: (d, w * 1e6),
}


@every_model
@seeded(25)
@given(SEEDS, st.lists(st.sampled_from(list(DAMAGE)), min_size=1, max_size=2))
def test_damaged_input_gives_numbers_or_one_of_our_errors(name, seed, kinds):
    (data, w), rng = panel(), np.random.default_rng(seed)
    for kind in kinds:
        data, w = DAMAGE[kind](data, w, rng)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The fit did not converge")
        try:
            result = fit(name, data, w)
        except ValueError as error:
            assert type(error).__module__.startswith("spreg_panel"), repr(error)
            return
    assert np.isfinite(result.params).all()
    assert np.isfinite(result.bse[~result._solution.at_bound]).all()
    assert "nan" not in str(result.summary())
