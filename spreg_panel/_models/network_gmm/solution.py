"""Kuersteiner and Prucha's (2020) estimates with their covariance, and the Moran test."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._base.covariance_choice import CovarianceChoice, covered
from ..._base.estimation import PanelSolution
from ..._data.weights.network import Network
from ..._errors import DeficientDataError, IdentificationError, first_few
from ..._inference.covariance import Covariance
from ..._inference.instruments import WEAK_F
from ..._inference.overidentification import Overidentification
from ..._inference.pairs import observed_pairs
from ..._inference.serial_correlation import SerialTest, if_possible, second_order_test
from ..._numerics.dense import left_inverse, symmetric_part
from ..._processes.components import stacked
from ..._typing import Array
from .conditions import Conditions
from .estimation import Criterion, Inference, estimate
from .identification import Identification, identification
from .problem import Problem
from .unbalanced_moments import moments_of


@dataclass(frozen=True, kw_only=True)
class Solution(PanelSolution):
    """`n_moments` counts the linear and the quadratic ones. `first_stage_f` and `quadratic_rank`
    are those of `Identification`, and `rival` is a second minimum that is nearly as good."""

    arguments = ()
    time_effects: Array
    on_row_sums: Array | None = None
    period_variances: Array
    entity_variances: Array
    n_moments: list[int]
    overidentification: Overidentification
    first_stage_f: Array
    quadratic_rank: bool
    rival: Array | None

    def theta(self, problem: Problem) -> Array:
        """The estimator's parameters."""
        on_row_sums = np.empty(0) if self.on_row_sums is None else self.on_row_sums
        return problem.theta(np.append(self.time_effects, on_row_sums), self.params)


def solve(
    problem: Problem,
    method: str,
    choice: CovarianceChoice,
    start: Array | None,
    maxiter: int,
    tol: float,
) -> Solution:
    result = estimate(problem, _conditions(problem, method), start, maxiter, tol)
    root, criterion, shown = result.root, result.criterion, slice(problem.n_hidden, None)
    ranks = identification(criterion, root.point)
    # Lemma EX1: the linear moments must give the slopes once the spatial lags are known.
    strength = ranks.given_lags if method == "gmm" else ranks.strength
    if lacking := [name for name, f in zip(problem.names(), strength[shown]) if f == 0]:
        other = ', or method="gmm" for quadratic moments' * (method != "gmm")
        apart = " collapse=False," * (problem.collapse is not False)
        raise IdentificationError(
            f"The instruments cannot identify {first_few(lacking)}. Use more instruments or "
            f"periods,{apart} or a higher powers={other}."
        )
    solution = Solution(
        params=problem.reported(root.point),
        method=method,
        converged=root.converged,
        iterations=root.iterations,
        llf=None,
        at_bound=root.at_bound[shown],
        weak=np.zeros_like(root.at_bound[shown]),
        time_effects=root.point[: problem.n_time_effects],
        on_row_sums=root.point[problem.n_time_effects : problem.n_hidden],
        period_variances=criterion.variances,
        entity_variances=criterion.moments.scales,
        n_moments=[len(each) for each in criterion.moments.roots],
        overidentification=Overidentification(np.nan, 0),
        first_stage_f=ranks.strength[shown],
        quadratic_rank=ranks.quadratic,
        rival=None if result.rival is None else problem.reported(result.rival),
    )
    return with_covariance(problem, solution, choice, criterion, ranks)


def with_covariance(
    problem: Problem,
    solution: Solution,
    choice: CovarianceChoice,
    criterion: Criterion | None = None,
    ranks: Identification | None = None,
) -> Solution:
    """The last two are the solution's, if they are at hand."""
    if choice.clustering is not None and not (counted := problem.in_moments.sum(axis=1) > 0).all():
        choice = choice._replace(clustering=choice.clustering.among(counted))
    criterion = criterion or _criterion(problem, solution)
    ranks = ranks or identification(criterion, solution.theta(problem))
    inference, shown = _inference(problem, solution, criterion), slice(problem.n_hidden, None)
    variance, bread = inference.variance(choice), problem.reporting @ inference.sensitivity
    hansen = Overidentification(*inference.overidentification(variance))
    solution = covered(
        problem,
        replace(solution, overidentification=hansen),
        choice,
        lambda: symmetric_part(bread @ variance @ bread.T),
        lambda: inference.errors().combined(problem.reporting),
    )
    if problem.panel.is_dynamic and solution.converged:
        test = if_possible(partial(residual_serial_test, problem, solution, inference))
        solution = replace(solution, serial_test=test)
    strength = ranks.given_lags if solution.method == "gmm" else ranks.strength
    return replace(solution, weak=_weak(problem, solution, strength[shown]))


def _criterion(problem: Problem, solution: Solution) -> Criterion:
    moments = moments_of(problem, _conditions(problem, solution.method), solution.entity_variances)
    return Criterion(moments, solution.period_variances)


def _inference(problem: Problem, solution: Solution, criterion: Criterion) -> Inference:
    return Inference(
        criterion, solution.theta(problem), ~np.pad(solution.at_bound, (problem.n_hidden, 0))
    )


def residual_serial_test(
    problem: Problem, solution: Solution, inference: Inference | None = None
) -> SerialTest:
    """Arellano and Bond's, on mu + u, whose differences are free of the effects."""
    if problem.factors:
        raise DeficientDataError(
            "Estimated factors take up any lasting pattern in the errors, and differences do not "
            "remove them. Use test_overidentification()."
        )
    parameters, used = problem.unpack(solution.theta(problem)), problem.used
    is_change = (used[:, 1:] & used[:, :-1])[:, :, None]
    if not used.all() and (is_change[:, 2:] & is_change[:, :-2]).any(axis=1).sum() < 3:
        raise DeficientDataError(
            "This test needs 4 periods in a row, beside any lost to lags, for at least three "
            "entities."
        )

    def bridged(values: Array) -> Array:
        """(n, T, columns), with no change into or out of an absent period."""
        if used.all():
            return values
        return np.pad(np.diff(values, axis=1) * is_change, ((0, 0), (1, 0), (0, 0))).cumsum(axis=1)

    def effect(gradient: Array) -> Array:
        errors = (
            inference or _inference(problem, solution, _criterion(problem, solution))
        ).errors()
        derivative = (
            gradient.ravel()
            @ stacked(bridged(problem.columns))
            @ problem.combination(parameters)[1]
        )
        return errors.combined(derivative[None]).own_parts().ravel()

    return second_order_test(bridged(problem.composite(parameters)[:, :, None]), [effect])


def _conditions(problem: Problem, method: str) -> Conditions:
    if method == "gmm":
        return problem.conditions
    if problem.weights.errors:
        raise IdentificationError(
            'Linear moments cannot identify a spatial error. Use method="gmm".'
        )
    return replace(problem.conditions, matrices=[], quadratic=[])


def _weak(problem: Problem, solution: Solution, strength: Array) -> Array:
    errors, first = np.sqrt(Covariance(solution.covariance).variances()), problem.n_hidden
    # A 95% interval that covers half the admissible range, or half a factor's own size.
    weak = errors > problem.units[first:] / 4
    factors = slice(problem.spatial_positions.stop - first, None)
    weak[factors] &= errors[factors] > np.abs(solution.params[factors]) / 2
    weak[: len(strength)] = strength < WEAK_F
    return weak & ~solution.at_bound


def moran(problem: Problem, solution: Solution, network: Network) -> tuple[float, float]:
    """Moran's statistic, and its variance over that for known parameters.

    Derived here: the moment q, of derivative g, less g inv(G' inv(V) G) G' inv(V) m for the effect
    of estimation, over its standard deviation.
    """
    conditions, variances = _conditions(problem, solution.method), solution.period_variances
    scales = solution.entity_variances
    root = _criterion(problem, solution).weight_root
    conditions = conditions.with_moran_matrix(network, range(problem.n_equations))
    moments = moments_of(problem, conditions, scales)
    values, jacobian = moments.evaluate(solution.theta(problem), variances)
    jacobian = jacobian[:, ~np.pad(solution.at_bound, (problem.n_hidden, 0))]
    weights = np.append(-jacobian[-1] @ left_inverse(root @ jacobian[:-1]) @ root, 1.0)
    variance = moments.scores(solution.theta(problem), variances).sandwich(observed_pairs)
    net = weights @ variance @ weights
    if not net > 0:
        return np.nan, 0.0
    return float(weights @ values / np.sqrt(net)), float(net / variance[-1, -1])
