"""Slow, literal reference for every random effects likelihood: a normal law, written out.

Follows Baltagi, Song, Jung and Koh (2007) and Millo (2014), with the cells stacked period by
period. The parameter order is beta, lambdas, rhos, psi, the effects' rhos, sigma2, sigma2_entity.
"""

import numpy as np
from scipy import linalg, stats


def derivative(function, point, step=1e-4):
    """By fourth-order central differences, with a column per parameter."""
    columns = []
    for h in step * np.eye(len(point)):
        near = function(point + h) - function(point - h)
        columns.append((8 * near - function(point + 2 * h) + function(point - 2 * h)) / (12 * step))
    return np.moveaxis(columns, 0, -1)


class DenseMixed:
    """y is (T, n) with NaN where there is none, and x (T, n, k). Each of the `lags` and `errors` is
    (T, n, n), and each of the `effect_weights` (n, n)."""

    def __init__(self, y, x, lags, errors, effects, ar, effect_weights=()):
        self.T, self.n, self.k = x.shape
        self.y, self.X = y.ravel(), x.reshape(y.size, -1)
        self.seen = ~np.isnan(self.y)
        self.lags, self.errors, self.effect_weights = lags, errors, effect_weights
        self.effects, self.ar = effects, ar

    def law(self, theta):
        """The mean of all cells, the covariance of their effects' part, and that of the rest."""
        sizes = [self.k, len(self.lags), len(self.errors), self.ar, len(self.effect_weights), 1]
        beta, lambdas, rhos, psi, own, sigma2, entity = np.split(theta, np.cumsum(sizes))
        psi, cells, periods = psi.sum(), np.eye(self.T * self.n), np.arange(self.T)
        A = cells - sum(c * linalg.block_diag(*w) for c, w in zip(lambdas, self.lags))
        B = cells - sum(c * linalg.block_diag(*w) for c, w in zip(rhos, self.errors))
        C = np.eye(self.n) - sum(c * w for c, w in zip(own, self.effect_weights))
        V = psi ** np.abs(periods[:, None] - periods) / (1 - psi**2)
        on_shocks, dummies = np.linalg.inv(B @ A), np.kron(np.ones((self.T, 1)), np.linalg.inv(C))
        on_effects = (on_shocks if self.effects == "shared" else np.linalg.inv(A)) @ dummies
        return (
            np.linalg.solve(A, self.X @ beta),
            entity.sum() * on_effects @ on_effects.T,
            sigma2[0] * on_shocks @ np.kron(V, np.eye(self.n)) @ on_shocks.T,
        )

    def covariance(self, theta):
        return sum(self.law(theta)[1:])[np.ix_(self.seen, self.seen)]

    def loglike(self, theta):
        mean, first, second = self.law(theta)
        root = np.linalg.cholesky((first + second)[np.ix_(self.seen, self.seen)])
        white = linalg.solve_triangular(root, (self.y - mean)[self.seen], lower=True)
        return stats.norm.logpdf(white).sum() - np.log(root.diagonal()).sum()

    def score(self, theta):
        return derivative(self.loglike, theta)

    def information(self, theta):
        """The expected information of the covariance's parameters, for a model without a lag."""
        inverse = np.linalg.inv(self.covariance(theta))
        slopes = inverse @ np.moveaxis(derivative(self.covariance, theta), 2, 0)[self.k :]
        return np.einsum("iab,jba->ij", slopes, slopes) / 2

    def given_the_data(self, theta, with_shocks):
        """The conditional mean and variance (T, n) of each response, or of all but its shocks."""
        mean, of_effects, of_shocks = self.law(theta)
        own = of_effects + with_shocks * of_shocks
        weights = np.linalg.solve(self.covariance(theta), own[self.seen])
        mean = mean + (self.y - mean)[self.seen] @ weights
        variance = own.diagonal() - (weights * own[self.seen]).sum(axis=0)
        return mean.reshape(self.T, self.n), variance.reshape(self.T, self.n)
