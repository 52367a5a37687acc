"""The spatial Hausman test."""

import numpy as np
from scipy import linalg

from .._base.results import problem_of
from .._data.weights.network import Network
from .._errors import IdentificationError, count
from .._inference.hypothesis import HypothesisTest
from .._models.fixed_effects.problem import Problem as FixedProblem
from .._models.fixed_effects.results import SpatialFixedEffectsResults
from .._models.random_effects.problem import Problem as RandomProblem
from .._models.random_effects.results import SpatialRandomEffectsResults


def hausman(
    fixed: SpatialFixedEffectsResults, random: SpatialRandomEffectsResults
) -> HypothesisTest:
    """Test whether the entity effects are uncorrelated with the regressors (Mutl and Pfaffermayr,
    2011), by comparing the slopes and the spatial lag of two fits to the same data.

    The test needs an efficient estimator and its own covariance, so both models are fitted again:
    by adjusted scores and by likelihood. Directions in which the difference of the covariances is
    not positive are left out, with their degrees of freedom.

    Parameters
    ----------
    fixed : SpatialFixedEffectsResults
    random : SpatialRandomEffectsResults
    """
    if isinstance(fixed, SpatialRandomEffectsResults):
        fixed, random = random, fixed
    has_random = isinstance(random, SpatialRandomEffectsResults)
    if not (has_random and isinstance(fixed, SpatialFixedEffectsResults)):
        raise ValueError(
            "hausman takes the results of SpatialFixedEffects and SpatialRandomEffects."
        )
    problem = problem_of(fixed)
    _require_comparable(problem, problem_of(random))
    first, second = fixed.model.fit("aqs", "nonrobust"), random.model.fit("ml", "nonrobust")
    if not (first.converged and second.converged):
        raise IdentificationError("The Hausman test needs two converged fits.")
    shared = problem.names()[: problem.k + len(problem.weights.lags)]
    names = [name for name in shared if name not in first.at_bound + second.at_bound]
    if not names:
        raise IdentificationError("The two fits share no coefficient to compare.")
    contrast = (first.params - second.params)[names].to_numpy()
    cov_fixed, cov_random = (f.cov_params().loc[names, names].to_numpy() for f in (first, second))
    # One estimate of the error variance for both, which keeps the difference positive more often.
    cov_random = cov_random * first.params["sigma2"] / second.params["sigma2"]
    gains, directions = linalg.eigh(cov_fixed - cov_random, cov_fixed)
    kept = gains > 1e-6
    if not kept.any():
        raise IdentificationError(
            "Random effects are no more precise than fixed effects here, so there is nothing to "
            "gain or to test. Use fixed effects."
        )
    dropped = count((~kept).sum(), "direction")
    note = f"The difference of the covariances is not positive in {dropped}, left out."
    statistic = float(((contrast @ directions)[kept] ** 2 / gains[kept]).sum())
    null = "the entity effects are uncorrelated with the regressors"
    df = int(kept.sum())
    return HypothesisTest("Spatial Hausman test", null, statistic, df, note * (not kept.all()))


def _require_comparable(fixed: FixedProblem, random: RandomProblem) -> None:
    first, second = fixed.panel, random.panel
    networks = [[*p.weights.lags.values(), *p.weights.errors.values()] for p in (fixed, random)]
    extra = [j for j, name in enumerate(second.x_names) if name not in first.x_names]
    if not np.array_equal(first.y, second.y):
        problem = "are not to the same responses"
    elif fixed.spatial != random.spatial or fixed.ma or fixed.form != "sar":
        problem = "differ in their spatial or moving average terms"
    elif len(networks[0]) != len(networks[1]) or any(map(_differ, *networks)):
        problem = "have different weights"
    elif fixed.effects != "entity":
        problem = 'differ by time effects: use effects="entity", with period dummies in both'
    elif set(first.x_names) - set(second.x_names) or np.ptp(second.x[:, :, extra], axis=0).any():
        problem = "have different regressors that vary over time"
    elif random.mundlak:
        problem = "both allow correlated effects: with mundlak=True, test the terms mean(x) instead"
    else:
        return
    raise ValueError(f"The two fits cannot be compared, because they {problem}.")


def _differ(a: Network, b: Network) -> bool:
    return not a.is_fixed or abs(a.matrices[0] - b.matrices[0]).max() > 1e-12
