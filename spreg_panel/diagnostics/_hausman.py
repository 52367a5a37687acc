"""The spatial Hausman test."""

from typing import Literal

import numpy as np
from scipy import linalg

from .._base.results import problem_of, solution_of
from .._data.build import panel_with_entity_means
from .._data.collinearity import spans_periods
from .._data.weights.network import are_equal
from .._errors import EstimationWarning, IdentificationError, check_choice, count, warn
from .._inference.clustering import Clustering, is_over_time
from .._inference.hypothesis import HypothesisTest
from .._models.fixed_effects.problem import Problem as FixedProblem
from .._models.fixed_effects.results import SpatialFixedEffectsResults
from .._models.random_effects.problem import Problem as RandomProblem
from .._models.random_effects.results import SpatialRandomEffectsResults
from .._numerics.dense import invert_positive
from .._numerics.recording import recorded_warnings
from .._typing import Array

# Where random effects cut the variance by a smaller share than this, the difference of the two
# estimated covariances is mostly their own error.
_LEAST_GAIN = 0.02
_NULL = "the entity effects are uncorrelated with the regressors"


def hausman(
    fixed: SpatialFixedEffectsResults,
    random: SpatialRandomEffectsResults,
    method: Literal["mundlak", "classic"] = "mundlak",
) -> HypothesisTest:
    """Test whether the entity effects are uncorrelated with the regressors.

    Parameters
    ----------
    fixed : SpatialFixedEffectsResults
    random : SpatialRandomEffectsResults
        Two fits to the same data.
    method : {"mundlak", "classic"}
        "mundlak" adds each regressor's entity means to the random effects model, fits it by
        likelihood, and tests them. It is clustered if either fit is.
        "classic" compares the slopes and the spatial lag of the two models (Mutl and Pfaffermayr,
        2011), after fitting both efficiently. It needs independent errors of one variance, and
        leaves out the directions in which the two covariances are nearly the same.
    """
    check_choice("method", method, ("mundlak", "classic"))
    if isinstance(fixed, SpatialRandomEffectsResults):
        fixed, random = random, fixed
    has_random = isinstance(random, SpatialRandomEffectsResults)
    if not (has_random and isinstance(fixed, SpatialFixedEffectsResults)):
        raise ValueError(
            "hausman takes the results of SpatialFixedEffects and SpatialRandomEffects."
        )
    _require_comparable(problem_of(fixed), problem_of(random), method)
    solutions = solution_of(random), solution_of(fixed)
    clustering = solutions[0].clustering or solutions[1].clustering
    if not clustering and any(solution.covariance_warning for solution in solutions):
        warn(
            "The residuals show unequal variances or serial correlation, under which this test can "
            'reject far too often. Give it fits with cov_type="cluster"'
            + (', and use method="mundlak".' if method == "classic" else "."),
            EstimationWarning,
        )
    if method == "mundlak":
        return _mundlak(random, clustering)
    if clustering:
        raise ValueError(
            "The classic test does not hold under the errors that clustering allows. "
            'Use method="mundlak".'
        )
    return _classic(fixed, random)


def _mundlak(random: SpatialRandomEffectsResults, clustering: Clustering | None) -> HypothesisTest:
    """A Wald test on the means, which in effect is a regression on n entities."""
    problem = problem_of(random)
    panel, note = panel_with_entity_means(problem.panel), ""
    tested = np.arange(problem.k, len(panel.x_names))
    if not tested.size:
        raise IdentificationError("No regressor varies both over time and between entities.")
    if clustering and is_over_time(clustering.kind, clustering.groups):
        clustering = Clustering.by_entity(len(panel.entities), panel.entities.name)
    with recorded_warnings():
        model = type(random.model)(panel, None, None, **problem.options | {"mundlak": True})
        fit = model.fit("ml", clustering.kind if clustering else "nonrobust", cov_kwds=clustering)
    if not fit.converged:
        raise IdentificationError("The random effects model with entity means did not converge.")
    means, q = fit.params.to_numpy()[tested], len(tested)
    precision = invert_positive(fit.cov_params(column=tested).to_numpy())
    # The regressors that differ between entities use up that many of them.
    by_entity = panel.x.sum(axis=0) / np.maximum(panel.present.sum(axis=0), 1)[:, None]
    between = np.linalg.matrix_rank(_scaled(by_entity)) + len(problem.weights.lags)
    n = int(problem.observed.any(axis=1).sum())
    df = clustering.df + 1 - q if clustering else n - between
    if precision is None or min(df, n - between) < 1:
        raise IdentificationError(
            f"There are too few entities or clusters to test {count(q, 'mean')}."
        )
    statistic = means @ precision @ means / q * (n - between) / n
    if clustering:
        statistic, note = statistic * df / clustering.df, clustering.description
    return HypothesisTest(
        "Hausman test, in Mundlak's form", _NULL, float(statistic), q, note, df_denom=int(df)
    )


def _scaled(columns: Array) -> Array:
    return columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)


def _classic(
    fixed: SpatialFixedEffectsResults, random: SpatialRandomEffectsResults
) -> HypothesisTest:
    first, second = fixed.model.fit("aqs", "nonrobust"), random.model.fit("ml", "nonrobust")
    if not (first.converged and second.converged):
        raise IdentificationError("The Hausman test needs two converged fits.")
    problem = problem_of(fixed)
    shared = problem.names()[: problem.k + len(problem.weights.lags)]
    names = [name for name in shared if name not in first.at_bound + second.at_bound]
    if not names:
        raise IdentificationError("The two fits share no coefficient to compare.")
    contrast = (first.params - second.params)[names].to_numpy()
    cov_fixed, cov_random = (f.cov_params().loc[names, names].to_numpy() for f in (first, second))
    # One estimate of the error variance for both, which keeps the difference positive more often.
    cov_random = cov_random * first.params["sigma2"] / second.params["sigma2"]
    gains, directions = linalg.eigh(cov_fixed - cov_random, cov_fixed)
    kept = gains > _LEAST_GAIN
    if not kept.any():
        raise IdentificationError(
            "Random effects are hardly more precise than fixed effects here, so the classic test "
            'would divide by nearly zero. Use method="mundlak", or keep the fixed effects.'
        )
    dropped = count((~kept).sum(), "direction")
    note = f"The difference of the covariances is near zero or not positive in {dropped}, left out."
    statistic = float(((contrast @ directions)[kept] ** 2 / gains[kept]).sum())
    df = int(kept.sum())
    return HypothesisTest("Spatial Hausman test", _NULL, statistic, df, note * (not kept.all()))


def _require_comparable(fixed: FixedProblem, random: RandomProblem, method: str) -> None:
    first, second = fixed.panel, random.panel
    networks = [[*p.weights.lags.values(), *p.weights.errors.values()] for p in (fixed, random)]
    extra = second.x[:, :, [name not in first.x_names for name in second.x_names]]
    # Mundlak's form needs only the random effects, whose period dummies then are the time effects.
    is_two_way = (
        fixed.effects == "both" and method == "mundlak" and spans_periods(extra, second.present)
    )
    extra = np.ma.masked_array(extra, ~np.broadcast_to(second.present[:, :, None], extra.shape))
    varies = extra.ptp(axis=0).any(axis=0)
    if is_two_way:
        varies &= extra.ptp(axis=1).any(axis=0)
    if not np.array_equal(first.y, second.y, equal_nan=True):
        problem = "are not to the same responses"
    elif not random.has_effects:
        problem = 'differ by entity effects: the second has effects="none"'
    elif first.absorbed:
        problem = "differ by the effects in absorb="
    elif (fixed.spatial, fixed.ar, fixed.ma, fixed.form) != (random.spatial, random.ar, 0, "sar"):
        problem = "differ in their spatial, autoregressive or moving average terms"
    elif len(networks[0]) != len(networks[1]) or not all(map(are_equal, *networks)):
        problem = "have different weights"
    elif fixed.effects not in ("entity", "both"):
        problem = (
            'differ by entity effects: give the fixed effects model effects="entity" or "both"'
        )
    elif fixed.effects != "entity" and not is_two_way:
        problem = (
            'differ by time effects: give random effects period dummies, and use method="mundlak"'
        )
    elif set(first.x_names) - set(second.x_names) or varies.any():
        problem = "have different regressors that vary over time"
    elif random.mundlak:
        problem = "both allow correlated effects: with mundlak=True, test the terms mean(x) instead"
    else:
        return
    raise ValueError(f"The two fits cannot be compared, because they {problem}.")
