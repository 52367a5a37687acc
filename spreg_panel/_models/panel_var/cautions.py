"""What a panel VAR fit must warn of."""

import numpy as np
from scipy import linalg

from ..._inference.overidentification import moment_warnings
from .dynamics import eigenvalues, symmetric
from .problem import Problem
from .solution import Solution


def cautions(problem: Problem, solution: Solution) -> list[str]:
    initial, n_moments = problem.initial, solution.n_moments
    is_stable = abs(eigenvalues(problem.unpack(solution.params)[0])[0]) < 1
    messages = moment_warnings(n_moments, problem.n, "max_lags= and collapse=True")
    if (rival := solution.rival) is not None:
        distances = np.abs(rival - solution.params)[problem.positions]
        j, names = int((distances / problem.units).argmax()), problem.names(solution.method)
        messages.append(
            f"The likelihood has a second maximum, with {names[j]} = {rival[j]:.3g}, "
            "that the data cannot rule out. The standard errors do not allow for it."
        )
    if solution.method.endswith("qml") and initial == "stationary" and not is_stable:
        messages.append(
            'initial="stationary" does not fit a VAR that is not stable. Use "free" or "unit_root".'
        )
    if solution.is_flat:
        messages.append(
            "The likelihood is flatter towards a unit root than the standard errors suggest, "
            "so the usual intervals may be too short. Use profile_conf_int(), "
            'test_causality(kind="lr"), and irf().summary_frame(bands="profile").'
        )
    if solution.initial_on_bound:
        what = "A variance of the random effects"
        what = what if problem.random_effects else "sigma2_initial less sigma2"
        messages.append(
            f"{what} is on its bound, where it is singular. The standard errors allow for "
            "that, and are large: see profile_conf_int(). If the process began long ago, "
            'initial="stationary" or "unit_root" is more precise.'
        )
    if (
        solution.method.endswith("qml")
        and initial == "unrestricted"
        and _smallest_ratio(problem, solution) < 0.9
    ):
        messages.append(
            "sigma2_initial is too small beside sigma2 for a VAR. The coefficients are then "
            'often too large, and their intervals too short. Use initial="free", which '
            "bounds it."
        )
    return [*messages, *solution.contradictions]


def _smallest_ratio(problem: Problem, solution: Solution) -> float:
    """Of the between variance to the within one. Equation 2.10 keeps it at one or more."""
    size = problem.m * (problem.m + 1) // 2
    within, psi = symmetric(solution.params[-2 * size :].reshape(2, size), problem.m)
    between = within + problem.n_periods * (psi - within)
    return float(linalg.eigvalsh(between, within)[0])
