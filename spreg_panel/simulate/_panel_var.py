"""The design of Mutl (2009), section 4."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from .._errors import check_integer
from .._typing import Array, Matrix, Seed
from ._error_components import Law
from ._sample import Sample, draw_errors, long_frame, spatial_solve

_BURN_IN = 100


def panel_var(
    n: int,
    periods: int,
    *,
    coefs: ArrayLike = ((0.4, 0.2), (0.2, 0.4)),
    sigma: ArrayLike | None = None,
    spatial_error: float = 0.5,
    neighbors: int = 2,
    errors: Law = "normal",
    seed: Seed = None,
) -> Sample:
    """Simulate equation 2.1 in the periods 0 to `periods`, after 100 that are discarded.

    The variables are ``y1``, ``y2`` and so on. The effects have the covariance of the innovations.

    Parameters
    ----------
    n, periods : int
    coefs : array_like, (m, m) or (lags, m, m)
        Phi. It may have unit roots.
    sigma : array_like, (m, m), optional
        The covariance of the innovations. By default, variances of one and correlations of 0.3.
    spatial_error : float
    neighbors : int
        An even number. Entities sit on a circle, with half their neighbours on each side.
    errors : {"normal", "mixture", "chi2"}
        As in `fixed_effects`.
    seed : int or numpy.random.Generator, optional
    """
    check_integer("periods", periods, 1)
    check_integer("neighbors", neighbors, 2)
    check_integer("n", n, neighbors + 1)
    phi = np.array(coefs, dtype=float, ndmin=3)
    m = phi.shape[1]
    omega = 0.3 + 0.7 * np.eye(m) if sigma is None else np.array(sigma, dtype=float, ndmin=2)
    if phi.shape[1:] != omega.shape or neighbors % 2 or abs(spatial_error) >= 1:
        raise ValueError(
            "coefs and sigma must be m by m, neighbors even, and spatial_error within (-1, 1)."
        )
    w = _circle(n, neighbors)
    rng = np.random.default_rng(seed)
    draws = draw_errors(errors, (_BURN_IN + periods + 2, n, m), rng, chi2_df=3)
    effects, *shocks = draws @ np.linalg.cholesky(omega).T
    path = [np.zeros((n, m))] * len(phi)
    for shock in shocks:
        path.append(sum((past @ matrix.T for matrix, past in zip(phi, path[::-1])), shock))
    # One matrix commutes with Phi, so the filter can come last.
    levels = np.array(path[-periods - 1 :]) + effects
    names = [f"y{a + 1}" for a in range(m)]
    y = {name: spatial_solve([w], spatial_error, levels[..., a]) for a, name in enumerate(names)}
    data = long_frame(**y)
    return Sample(data, w, f"{' + '.join(names)} ~ 1", _truth(names, phi, omega, spatial_error))


def _circle(n: int, neighbors: int) -> Matrix:
    offsets = np.delete(np.arange(neighbors + 1) - neighbors // 2, neighbors // 2)
    links = np.arange(n).repeat(neighbors), (np.arange(n)[:, None] + offsets).ravel() % n
    return sparse.csr_array((np.full(n * neighbors, 1 / neighbors), links), shape=(n, n))


def _truth(names: list[str], phi: Array, omega: Array, lam: float) -> pd.Series:
    """The parameters by name, from Phi (lags, m, m) and Omega (m, m).

    ``sigma2_initial`` is Psi of equation 2.14, with the sum cut off at the burn-in.
    """
    truth = {"spatial_error": lam}
    for (lag, a, b), value in np.ndenumerate(phi):
        truth[f"L{lag + 1}.{names[b]}" + f"[{names[a]}]" * (len(names) > 1)] = value
    gap = np.eye(len(names)) - phi.sum(axis=0)
    variances = {"sigma2": omega, "sigma2_entity": gap @ omega @ gap.T}
    if len(phi) == 1:
        steps = [gap @ np.linalg.matrix_power(phi[0], j) for j in range(_BURN_IN + 1)]
        variances["sigma2_initial"] = omega + sum(step @ omega @ step.T for step in steps)
    for stem, matrix in variances.items():
        for a, b in zip(*np.triu_indices(len(names))):
            label = ", ".join(dict.fromkeys([names[a], names[b]]))
            truth[stem + f"[{label}]" * (len(names) > 1)] = matrix[a, b]
    return pd.Series(truth)
