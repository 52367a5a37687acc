import numpy as np
import pandas as pd

import spreg_panel as sp

from ...support import quietly

PHI = np.array([[0.5, 0.2], [-0.1, 0.3]])
OMEGA = np.array([[1.0, 0.6], [0.6, 4.0]])


def networks(n, count):
    """Asymmetric, with unequal row sums, and an island."""
    rng = np.random.default_rng(5)
    matrices = []
    for j in range(count):
        links = sum(np.roll(np.eye(n), k, axis=1) for k in (1, -2 - j, 5)) * rng.uniform(
            1, 2, (n, n)
        )
        links[3] = 0
        matrices.append(links / 5)
    return matrices


def draw(ws, periods, seed, law=None):
    """Equation 2.1 with a matrix per equation, from a first change that follows 3.27."""
    rng, n = np.random.default_rng(seed), len(ws[0])
    shocks = (
        rng.standard_normal((periods + 3, n, 2)) if law is None else law(rng, (periods + 3, n, 2))
    )
    shocks = shocks @ np.linalg.cholesky(OMEGA).T
    u = np.stack(
        [np.linalg.solve(np.eye(n) - 0.5 * w, shocks[..., a].T).T for a, w in enumerate(ws)], 2
    )
    y = [u[0] + 1]
    for shock in u[3:]:
        y.append(y[0] + (y[-1] - y[0]) @ PHI.T + shock - 0.7 * u[0] + 0.3 * u[1])
    index = pd.MultiIndex.from_product([range(periods + 1), range(n)], names=["time", "entity"])
    data = pd.DataFrame(np.reshape(y, (-1, 2)), index, ["a", "b"]).reset_index()
    return np.array(y), data.assign(x=rng.standard_normal(len(data)))


def specify(data, ws, formula="a + b ~ 1", **options):
    w = ws[0] if ws[0] is ws[1] else dict(zip("ab", ws))
    with quietly():
        return sp.SpatialPanelVAR.from_formula(
            formula, data, w, entity="entity", time="time", **options
        )


def fit(model, *method, **options):
    with quietly():
        return model.fit(*method, **options)


def matrix(result, stem):
    a, ab, b = (result.params[f"{stem}[{label}]"] for label in ("a", "a, b", "b"))
    return np.array([[a, ab], [ab, b]])
