"""Yang's (2018) adjusted scores, with all periods stacked in one system.

A regressor that is made of the response is L y, for the stacked y, plus a part from the first
periods. With y = inv(I - sum of theta L)(... + v), its score has the mean sigma2 tr(Q L inv(...)).
"""

import numpy as np
from scipy import optimize
from statsmodels.tools.numdiff import approx_fprime


def fit(y, x, terms, lost, time_effects, start, groups=None):
    """`y` is (periods, n), `x` (periods, n, k), and `terms` are pairs of a lag and a matrix.

    Gives the slopes of x, the terms' coefficients and sigma2, and their clustered covariance.
    """
    periods, n, k = len(y) - lost, y.shape[1], x.shape[2]
    within = np.kron(np.eye(periods) - 1 / periods, np.eye(n) - time_effects / n)
    lagged = [(y[lost - lag : len(y) - lag] @ m.T).ravel() for lag, m in terms]
    z = within @ np.column_stack([x[lost:].reshape(-1, k), *lagged])
    stacked = [np.kron(np.eye(periods, k=-lag), m) for lag, m in terms]

    def parts(params):
        system = np.eye(periods * n) - sum(c * each for c, each in zip(params[k:-1], stacked))
        forms = [each @ np.linalg.inv(system) for each in stacked]
        return within @ y[lost:].ravel() - z @ params[:-1], forms

    def scores(params):
        e, forms = parts(params)
        means = np.append(np.zeros(k), [np.trace(within @ form) for form in forms])
        return np.append(e @ z - params[-1] * means, e @ e - params[-1] * np.trace(within))

    params = optimize.root(scores, start, tol=1e-13).x
    assert abs(scores(params)).max() < 1e-8
    e, forms = parts(params)
    members = np.tile(np.arange(n) if groups is None else groups, periods)
    over_time = np.kron(np.eye(periods) - 1 / periods, np.eye(n)) * (e @ e) / (n * (periods - 1))
    own, between = [], []
    for group in np.unique(members):
        inside = members == group
        mine, others = e * inside, e * ~inside
        linear = mine @ (z - np.column_stack([np.zeros((len(e), k)), *(f @ e for f in forms)]))
        linear[k:] += [mine @ f @ mine - (over_time @ f).diagonal()[inside].sum() for f in forms]
        own.append([*linear, mine @ mine - e @ e * inside.mean()])
        between.append([*[0] * k, *(mine @ (f + f.T) @ others for f in forms), 0])
    bread = np.linalg.inv(approx_fprime(params, scores, centered=True))
    own, between = np.array(own), np.array(between)
    return params, bread @ (own.T @ own + between.T @ between / 2) @ bread.T
