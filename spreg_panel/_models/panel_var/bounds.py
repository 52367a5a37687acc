"""By equation 2.10, Psi - Omega is a variance. With random effects, so are those of mu and xi.

Without that bound the likelihood has a false maximum with too large a Phi, which can be the highest
(Bun, Carree and Juodis, 2017). The search imposes it through `Likelihood.in_roots`.
"""

import numpy as np
from scipy import linalg

from ..._typing import Array
from .likelihood import Likelihood

# In units of Omega. A search in roots ends much closer to the bound than this.
_ON_BOUND = 1e-7


def _excesses(likelihood: Likelihood, theta: Array) -> list[Array]:
    parameters = likelihood.unpack(theta)
    pairs = zip(likelihood.first_period.floors, parameters.extra)
    return [variance - floor * parameters.variances[0] for floor, variance in pairs]


def is_inside(likelihood: Likelihood, theta: Array) -> bool:
    """Whether theta keeps the bounds, and lies on none."""
    omega = likelihood.unpack(theta).variances[0]
    excesses = _excesses(likelihood, theta)
    return all(linalg.eigvalsh(excess, omega)[0] > _ON_BOUND for excess in excesses)


def to_roots(likelihood: Likelihood, theta: Array, least: float) -> Array:
    """A theta for `Likelihood.in_roots`. Its roots are at least `least`, since at zero they have no
    gradient, and a search could not leave the bound."""
    parameters, roots = likelihood.unpack(theta), []
    for values, vectors in map(np.linalg.eigh, _excesses(likelihood, theta)):
        roots.append(vectors * np.sqrt(np.maximum(values, least**2)) @ vectors.T)
    return likelihood.pack(parameters.phi, parameters.variances[0], roots, parameters.lam)


def from_roots(in_roots: Likelihood, theta: Array) -> Array:
    parameters = in_roots.unpack(theta)
    return in_roots.pack(parameters.phi, parameters.variances[0], parameters.extra, parameters.lam)


def penalized_value(likelihood: Likelihood, theta: Array) -> float:
    """The likelihood once Psi - Omega is made a variance, with Phi as it is."""
    problem = likelihood.problem
    within, between = likelihood.unpack(theta).variances
    ratios, periods = np.minimum(linalg.eigvalsh(between, within), 1), problem.n_periods
    loss = periods * np.log((periods - 1 + ratios) / periods) - np.log(ratios)
    return float(likelihood.value(theta) - problem.ranks[1] * loss.sum() / 2)
