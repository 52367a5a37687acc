"""Lagrange multiplier tests for spatial dependence and random effects, from a formula."""

from collections.abc import Hashable
from typing import Literal

import numpy as np
import pandas as pd
from scipy import sparse

from .._data.build import Rules, build_panel
from .._data.collinearity import require_independent, require_not_absorbed
from .._data.formula.environment import Environment, capture
from .._data.formula.sources import FormulaSource
from .._data.panel import Panel
from .._errors import IdentificationError, WeightsError, check_choice
from .._inference.hypothesis import HypothesisTest, HypothesisTests
from .._inference.instruments import two_stage
from .._models.random_effects.checks import check
from .._models.random_effects.likelihood import Likelihood
from .._models.random_effects.problem import Problem
from .._numerics.dense import symmetric_part, triangular_factor
from .._numerics.multipliers import Multipliers
from .._numerics.roots import find_root
from .._numerics.routes import product
from .._numerics.threads import threads_for
from .._processes.components import components, entities_first, stacked
from .._processes.filters import Weights, multiply
from .._typing import Array, IdsLike, Matrix, Standardize, WeightsLike


def lm_tests(
    formula: str,
    data: pd.DataFrame,
    w: WeightsLike,
    *,
    entity: Hashable = None,
    time: Hashable = None,
    effects: Literal["none", "entity", "time", "both"] = "none",
    w_ids: IdsLike = None,
    standardize: Standardize = None,
    eval_env: Environment = 0,
) -> HypothesisTests:
    """LM tests for a spatial lag and a spatial error after least squares (Anselin et al., 1996).

    Parameters
    ----------
    formula, data, w, entity, time, w_ids, standardize, eval_env
        As in a model's ``from_formula``, for a balanced panel and one matrix.
    effects : {"none", "entity", "time", "both"}
        Fixed effects to remove first. The statistics count the degrees of freedom that are left.

    Returns
    -------
    dict of HypothesisTest
        ``lag`` and ``error``; and ``robust_lag`` and ``robust_error``, each of which allows for a
        little of the other kind of dependence.
    """
    check_choice("effects", effects, ("none", "entity", "time", "both"))
    source = FormulaSource(data, entity, time, None, formula, capture(eval_env, 1))
    rules = Rules(static=True, absorbs_constant=effects != "none", cross_section=effects == "none")
    panel = build_panel(source, w, w_ids, standardize, rules)
    matrix, raw = only_matrix(panel), _columns(panel)
    by_entity, by_period = effects in ("entity", "both"), effects in ("time", "both")

    def demeaned(values: Array) -> Array:
        values = components(values)[0] if by_entity else values
        return stacked(values - by_period * values.mean(axis=0))

    columns, names = demeaned(raw), [*panel.x_names, panel.y_name]
    if effects != "none":
        require_not_absorbed(triangular_factor(columns), np.linalg.norm(raw, axis=(0, 1)), names)
    require_independent(columns, names)
    (n, n_periods), x = raw.shape[:2], columns[:, :-1]
    fit = two_stage(columns[:, -1], x, None)
    errors = (columns[:, -1] - x @ fit.coefficients).reshape(n, n_periods, 1)
    periods, b = n_periods - by_entity, np.full(n, by_period / np.sqrt(n))
    sigma2 = np.vdot(errors, errors) / (periods * (n - by_period))
    # Time effects project off the unit vector b, which changes the traces of W by terms in Wb.
    wb = symmetric_part(matrix) @ b
    trace = 2 * periods * (_square_trace(matrix) - 2 * wb @ wb + (b @ wb) ** 2)
    error_score = np.vdot(errors, multiply(matrix, errors)) / sigma2 + periods * b @ wb
    lag_score = np.vdot(errors, multiply(matrix, raw[..., -1:])) / sigma2 + periods * b @ wb
    lagged_fit = demeaned(multiply(matrix, raw[..., -1:] - errors))[:, 0]
    unexplained = lagged_fit - x @ (lagged_fit @ fit.loading)
    signal = unexplained @ unexplained / sigma2
    statistics = {"lag": lag_score**2 / (signal + trace), "error": error_score**2 / trace}
    if signal > 1e-10 * trace:
        share = trace / (signal + trace)
        statistics["robust_lag"] = (lag_score - error_score) ** 2 / signal
        statistics["robust_error"] = (error_score - share * lag_score) ** 2 / (trace * (1 - share))
    tests = {}
    for key, value in statistics.items():
        robust, _, kind = key.rpartition("_")
        title = "Robust LM test" if robust else "LM test"
        tests[key] = HypothesisTest(title, f"no spatial {kind}", float(value), 1)
    return HypothesisTests(tests)


def bsk_tests(
    formula: str,
    data: pd.DataFrame,
    w: WeightsLike,
    *,
    entity: Hashable = None,
    time: Hashable = None,
    w_ids: IdsLike = None,
    standardize: Standardize = None,
    eval_env: Environment = 0,
) -> HypothesisTests:
    """Baltagi, Song and Koh's (2003) five LM tests for random effects and a spatial error.

    The arguments are those of `lm_tests`. Tests for random effects alone are one-sided.

    Returns
    -------
    dict of HypothesisTest
        ``joint``; ``random_effects`` and ``spatial_error``, each assuming the other is absent;
        ``spatial_error_given_random_effects`` and ``random_effects_given_spatial_error``.
    """
    source = FormulaSource(data, entity, time, None, formula, capture(eval_env, 1))
    panel = build_panel(source, w, w_ids, standardize, Rules(needs_weights=False, static=True))
    problem = Problem(panel, spatial="none", mundlak=False)
    check(problem, "lm_tests")
    matrix, columns = only_matrix(panel), _columns(panel)
    (n, n_periods), b = columns.shape[:2], 2 * _square_trace(matrix)
    with threads_for(0):
        u = _pooled_residuals(columns)
        squares = np.vdot(u, u)
        g = (u.sum(axis=1) ** 2).sum() / squares - 1
        effects = np.sqrt(n * n_periods / (2 * (n_periods - 1))) * g
        spatial = n * np.sqrt(n_periods / b) * np.vdot(u, matrix @ u) / squares

        slopes, _, (within, between) = Likelihood(problem).concentrate(np.empty(0))
        parts = components(problem.disturbances(slopes))
        uwu_within, uwu_between = (np.vdot(part, matrix @ part) for part in parts)
        score = uwu_within / within + uwu_between * within / between**2
        given_effects = score / np.sqrt((n_periods - 1 + (within / between) ** 2) * b)
        given_error = _effects_given_error(columns, matrix)
    no_effects, no_error = "no random effects", "no spatial error"

    def test(null: str, statistic: float, df: int | None = None) -> HypothesisTest:
        one_sided = df is None and null.startswith(no_effects)
        title = "Baltagi, Song and Koh's LM test"
        return HypothesisTest(title, null, float(statistic), df, one_sided=one_sided)

    return HypothesisTests(
        joint=test(f"{no_effects} and {no_error}", effects**2 + spatial**2, 2),
        random_effects=test(f"{no_effects}, given {no_error}", effects),
        spatial_error=test(f"{no_error}, given {no_effects}", spatial),
        spatial_error_given_random_effects=test(
            f"{no_error}, allowing for random effects", given_effects
        ),
        random_effects_given_spatial_error=test(
            f"{no_effects}, allowing for a spatial error", given_error
        ),
    )


def only_matrix(panel: Panel) -> Matrix:
    networks = list(panel.networks.values())
    if len(networks) != 1 or not networks[0].is_fixed:
        raise WeightsError(
            "These tests take one matrix that stays the same over time. For others, fit a model "
            "and use its test_moran()."
        )
    return networks[0].matrices[0]


def _columns(panel: Panel) -> Array:
    """(n, T, k + 1): [X, y]."""
    return entities_first(np.concatenate([panel.x, panel.y[:, :, None]], axis=2))


def _square_trace(matrix: Matrix) -> float:
    """tr(S S) for S = (W + W') / 2, which is half of tr(W W + W'W)."""
    return float((symmetric_part(matrix).data ** 2).sum())


def _pooled_residuals(columns: Array, filtered: Array | None = None) -> Array:
    """(n, T): y - X beta, with beta from least squares on the `filtered` [X, y] if given."""
    rows = stacked(columns if filtered is None else filtered)
    return columns @ np.append(-two_stage(rows[:, -1], rows[:, :-1], None).coefficients, 1.0)


def _effects_given_error(columns: Array, matrix: Matrix) -> float:
    """The standardised score for the effects' variance, at the pooled spatial error maximum.

    With B = I - rho W and innovations e (n, T), the score is proportional to
    |B' sum_t e_t|^2 / sigma2 - T tr(B'B). `columns` is [X, y], (n, T, k + 1).
    """
    n, n_periods = columns.shape[:2]
    weights = Weights([matrix], n)

    def score(rho: Array) -> Array:
        spatial = weights.at(rho)
        u = _pooled_residuals(columns, spatial.apply(columns))
        e = spatial.apply(u)
        return np.array([np.vdot(e, matrix @ u) / np.vdot(e, e) - spatial.trace(0) / n])

    root = find_root(score, weights.constrain, np.zeros(1), weights.units, 100, 1e-10)
    if not root.converged or root.at_bound.any():
        raise IdentificationError(
            "The pooled spatial error model has no interior maximum to test from. Add an "
            "intercept or period dummies."
        )
    spatial = weights.at(root.point)
    b, e = spatial.matrix, spatial.apply(_pooled_residuals(columns, spatial.apply(columns)))
    gram, multipliers = sparse.csr_array(product(b.T, b)), Multipliers([matrix], spatial.solver)
    h, g, d = gram.trace(), 2 * multipliers.diagonals.sum(), 2 * matrix.multiply(b).sum()
    effects_score = ((b.T @ e.sum(axis=1)) ** 2).sum() / (e**2).mean() - n_periods * h
    # The scores of the variance and of rho are nuisances.
    shared, nuisance = np.array([h, d]), np.array([[n, g], [g, 2 * multipliers.products[0, 0]]])
    variance = n_periods * (gram.data**2).sum() - shared @ np.linalg.solve(nuisance, shared)
    return float(effects_score / np.sqrt(2 * n_periods * variance))
