"""Kuersteiner and Prucha's (2020) estimates with their covariance, and the Moran test."""

from dataclasses import dataclass, replace

import numpy as np

from ..._base.estimation import PanelSolution
from ..._data.weights.network import Network
from ..._errors import IdentificationError, first_few
from ..._inference.instruments import WEAK_F
from ..._inference.overidentification import Overidentification
from ..._inference.pairs import observed_pairs
from ..._numerics.dense import left_inverse
from ..._numerics.roots import Root
from ..._typing import Array
from .conditions import Conditions
from .estimation import Criterion, Inference, estimate
from .identification import identification
from .moments import Moments
from .problem import Problem


@dataclass(frozen=True, kw_only=True)
class Solution(PanelSolution):
    """`n_moments` counts the linear and the quadratic ones. `first_stage_f` and `quadratic_rank`
    are those of `Identification`, and `rival` is a second minimum that is nearly as good."""

    arguments = ()
    time_effects: Array
    period_variances: Array
    entity_variances: Array
    n_moments: list[int]
    overidentification: Overidentification
    first_stage_f: Array
    quadratic_rank: bool
    rival: Array | None

    @property
    def theta(self) -> Array:
        """The estimator's parameters."""
        return np.append(self.time_effects, self.params)


def solve(
    problem: Problem, method: str, cov_type: str, start: Array | None, maxiter: int, tol: float
) -> Solution:
    result = estimate(problem, _conditions(problem, method), start, maxiter, tol)
    root, criterion, shown = result.root, result.criterion, slice(problem.n_time_effects, None)
    ranks = identification(criterion, root.point)
    # Lemma EX1: the linear moments must give the slopes once the spatial lags are known.
    strength = ranks.given_lags if method == "gmm" else ranks.strength
    if lacking := [name for name, f in zip(problem.names(), strength[shown]) if f == 0]:
        other = ', or method="gmm" for quadratic moments' * (method != "gmm")
        raise IdentificationError(
            f"The instruments cannot identify {first_few(lacking)}. Use more instruments or "
            f"periods, collapse=False, or a higher powers={other}."
        )
    inference = Inference(criterion, root.point, ~root.at_bound, cov_type == "robust")
    covariance = inference.covariance()
    return Solution(
        params=root.point[shown],
        method=method,
        cov_type=cov_type,
        converged=root.converged,
        iterations=root.iterations,
        llf=None,
        at_bound=root.at_bound[shown],
        weak=_weak(problem, root, strength, np.sqrt(covariance.diagonal()))[shown],
        covariance=covariance[shown, shown],
        time_effects=root.point[: problem.n_time_effects],
        period_variances=criterion.variances,
        entity_variances=criterion.moments.scales,
        n_moments=[len(each) for each in criterion.moments.roots],
        overidentification=Overidentification(*inference.overidentification()),
        first_stage_f=ranks.strength[shown],
        quadratic_rank=ranks.quadratic,
        rival=None if result.rival is None else result.rival[shown],
    )


def _conditions(problem: Problem, method: str) -> Conditions:
    if method == "gmm":
        return problem.conditions
    if problem.weights.errors:
        raise IdentificationError(
            'Linear moments cannot identify a spatial error. Use method="gmm".'
        )
    return replace(problem.conditions, matrices=[], quadratic=[])


def _weak(problem: Problem, root: Root, strength: Array, errors: Array) -> Array:
    # A 95% interval that covers half the admissible range, or half a factor's own size.
    weak, factors = errors > problem.units / 4, slice(problem.spatial_positions.stop, None)
    weak[factors] &= errors[factors] > np.abs(root.point[factors]) / 2
    weak[: len(strength)] = strength < WEAK_F
    return weak & ~root.at_bound


def moran(problem: Problem, solution: Solution, network: Network) -> tuple[float, float]:
    """Moran's statistic, and its variance over that for known parameters.

    Derived here: the moment q, of derivative g, less g inv(G' inv(V) G) G' inv(V) m for the effect
    of estimation, over its standard deviation.
    """
    conditions, variances = _conditions(problem, solution.method), solution.period_variances
    scales = solution.entity_variances
    root = Criterion(Moments(problem, conditions, scales), variances).weight_root
    conditions = conditions.with_moran_matrix(network, range(problem.n_equations))
    moments = Moments(problem, conditions, scales)
    values, jacobian = moments.evaluate(solution.theta, variances)
    jacobian = jacobian[:, ~np.pad(solution.at_bound, (problem.n_time_effects, 0))]
    weights = np.append(-jacobian[-1] @ left_inverse(root @ jacobian[:-1]) @ root, 1.0)
    variance = moments.scores(solution.theta, variances).sandwich(observed_pairs)
    net = weights @ variance @ weights
    if not net > 0:
        return np.nan, 0.0
    return float(weights @ values / np.sqrt(net)), float(net / variance[-1, -1])
