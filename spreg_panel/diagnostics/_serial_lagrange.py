"""Baltagi, Song, Jung and Koh's LM tests for spatial and serial correlation and random effects."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy import sparse

from .._data.build import Rules, build_panel
from .._data.formula.environment import Environment, capture
from .._data.formula.sources import FormulaSource
from .._errors import DeficientDataError, IdentificationError
from .._inference.covariance import require_information
from .._inference.hypothesis import HypothesisTest, HypothesisTests
from .._models.random_effects.checks import check
from .._models.random_effects.mixed_likelihood import Evaluation
from .._models.random_effects.problem import Problem
from .._models.random_effects.search import Search
from .._numerics.multipliers import Multipliers
from .._numerics.routes import product, solver_for
from .._typing import Array, IdsLike, Standardize, WeightsLike
from ._lagrange import only_matrix

# For each test: its null, and whether that leaves rho, psi and the effects' variance free.
_TESTS = {
    "joint": ("no spatial error, serial correlation or random effects", (False, False, False)),
    "spatial": ("no spatial error, allowing for the other two", (False, True, True)),
    "serial": ("no serial correlation, allowing for the other two", (True, False, True)),
    "random_effects": ("no random effects, allowing for the other two", (True, True, False)),
}


def bsjk_tests(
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
    """LM tests for a spatial error, serial correlation and random effects (Baltagi et al., 2007).

    The full model is `SpatialRandomEffects` with ``spatial="error"``, ``effects="independent"`` and
    ``ar=1``. The tests assume innovations of one variance. The arguments are those of `lm_tests`.

    Returns
    -------
    dict of HypothesisTest
        ``joint``; and ``spatial``, ``serial`` and ``random_effects``, each of which allows for the
        other two.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> data, w = sp.datasets.munnell()
    >>> formula = "log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp"
    >>> tests = sp.diagnostics.bsjk_tests(formula, data, w, entity="state", time="year")
    >>> round(tests["random_effects"].pvalue, 2)
    0.54
    """
    source = FormulaSource(data, entity, time, None, formula, capture(eval_env, 1))
    panel = build_panel(source, w, w_ids, standardize, Rules(static=True))
    only_matrix(panel)
    if len(panel.periods) < 3:
        raise DeficientDataError(
            "Serial correlation and random effects can be told apart only with three periods or "
            "more. Use bsk_tests on two, and lm_tests on one."
        )
    panel.layout.periods.require_even_steps("a test of serial correlation")
    full = Problem(panel, "error", False, "independent", 1)
    check(full, "lm_tests")
    tests, title = HypothesisTests(), "Baltagi, Song, Jung and Koh's LM test"
    with full.working("exact"):
        for key, (null, free) in _TESTS.items():
            statistic = _statistic(full, np.array(free), null)
            tests[key] = HypothesisTest(title, null, statistic, 3 - sum(free))
    return tests


def _statistic(full: Problem, free: Array, null: str) -> float:
    """s'inv(V)s, where s holds the scores of the parameters that are not `free`, net of the others'
    scores. Those are zero unless the effects' variance stops on its bound."""
    spatial, effects = "error" if free[0] else "none", "independent" if free[2] else "none"
    search = Search(Problem(full.panel, spatial, False, effects, int(free[1])), 100, 1e-10)
    root = search.highest()
    if not root.converged or root.at_bound[:-1].any():
        raise IdentificationError(
            f"The model with {null.partition(',')[0]} has no interior maximum to test from. Add an "
            "intercept or period dummies, or take differences of a response with a unit root."
        )
    restricted, delta = search.evaluation(root.point), np.zeros(2)
    delta[free[:2]] = restricted.delta
    evaluation = Evaluation(full, delta, restricted.ratio)
    tested = np.flatnonzero(~free)
    scores = evaluation.gradient(evaluation.concentrated())[full.k :]
    inverse = require_information(_information(evaluation))[tested]
    steps = inverse @ scores
    return float(steps @ np.linalg.solve(inverse[:, tested], steps))


def _information(evaluation: Evaluation) -> Array:
    """(4, 4): the expected information of rho, psi, the ratio of the variances and log sigma2.

    Derived here. Once whitened, the covariance's derivatives are Kronecker products of I, 2S, ll'
    and I over time with H, I, BB' and I over the entities. S is psi's slope, l the whitened
    constant, and H = inv(B)' N inv(B) for N = W'B + B'W. The inverse covariance is I across l, and
    along it Q = inv(I + cBB'), with c the ratio times l'l.
    """
    process, constant = evaluation.process, evaluation.mixed.constant
    b, identity = process.error.matrix, sparse.eye_array(process.n, format="csr")
    gram, half = sparse.csr_array(product(b.T, b)), product(b.T, process.error.slope(0))
    n_matrix, c = sparse.csr_array(half + half.T), evaluation.ratio * constant @ constant
    # Five operators, of which all are similar to a sum: N and I over B'B, and three over I + cB'B.
    plain = Multipliers([n_matrix, gram], solver_for(gram, positive=True))
    shrunk = Multipliers([n_matrix, identity, gram], solver_for(identity + c * gram, positive=True))
    mixed = plain.traces(shrunk)
    traces = np.block([[plain.traces(plain), mixed], [mixed.T, shrunk.traces(shrunk)]])
    # The derivatives over the entities as they are, and times Q. That of the ratio lies along l.
    places = np.eye(5)
    across = np.array([places[0], places[1], 0 * places[0], places[1]])
    along = np.array([places[0] - c * places[2], places[3], places[4], places[3]])

    same, outer = np.eye(process.n_periods), np.outer(constant, constant)
    over_time = np.array([same, 2 * process.time.slopes[0], outer, same])
    between = outer / outer.trace()
    sides = (over_time @ (same - between), across), (over_time @ between, along)
    pairs = (
        np.einsum("ist,jts->ij", first, second) * (left @ traces @ right.T)
        for first, left in sides
        for second, right in sides
    )
    return np.sum(list(pairs), axis=0) / 2
