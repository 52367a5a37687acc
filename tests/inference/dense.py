"""Clustered covariances with every matrix written out, and every pair of cells summed in turn.

Cells are ordered period by period. A score is linear'e + e'Ae, less its mean.
"""

import numpy as np
from scipy import linalg
from statsmodels.tools.numdiff import approx_fprime


class DenseScores:
    """`linear` is (cells, p), `forms` holds p matrices A, and `entity` and `period` label cells."""

    def __init__(self, linear, forms, errors, entity, period, observed=None):
        observed = np.ones(len(errors)) if observed is None else observed
        squares = errors**2 - observed * (errors @ errors) / observed.sum()
        self.own = linear * errors[:, None] + np.array([np.diag(a) * squares for a in forms]).T
        # pairs[c, d] is what two different cells add to the scores together.
        both = [(a + a.T - 2 * np.diag(np.diag(a))) * np.outer(errors, errors) for a in forms]
        self.pairs, self.entity, self.period = np.dstack(both), entity, period

    def cluster(self, groups):
        total = 0
        for group in np.unique(groups):
            inside = groups == group
            own = self.own[inside].sum(0) + self.pairs[inside][:, inside].sum((0, 1)) / 2
            between = self.pairs[inside][:, ~inside].sum((0, 1))
            total = total + np.outer(own, own) + np.outer(between, between) / 2
        return total

    def two_way(self, first, second):
        return self.cluster(first) + self.cluster(second) - self.cluster(first + 1j * second)

    def driscoll_kraay(self, maxlags):
        whole = self.own + self.pairs.sum(1) / 2
        weights = 1 - np.abs(self.period[:, None] - self.period) / (maxlags + 1)
        return whole.T @ np.maximum(weights, 0) @ whole

    def conley(self, lon, lat, cutoff):
        lon, lat = np.radians(lon[self.entity]), np.radians(lat[self.entity])
        cosine = np.outer(np.sin(lat), np.sin(lat))
        cosine += np.outer(np.cos(lat), np.cos(lat)) * np.cos(lon[:, None] - lon)
        distance = 6371.0088 * np.arccos(np.minimum(cosine, 1))
        apart = self.entity[:, None] != self.entity
        weights = np.maximum(1 - distance / cutoff, 0) * apart
        return self.cluster(self.entity) + self.own.T @ weights @ self.own


class DenseClusteredFixedEffects:
    """y = lag W y + X b + effects + u, u = error M u + e. Parameters are b, lag, error, sigma2.

    `y` (T, n) may hold NaN, `x` is (T, n, k), and `w` and `m` list a matrix for each period.
    """

    def __init__(self, y, x, w, m, time_effects, heteroskedastic):
        (self.periods, self.n), self.observed = y.shape, ~np.isnan(y).ravel()
        self.y, self.x = np.nan_to_num(y).ravel(), x.reshape(y.size, -1)
        self.w, self.m = linalg.block_diag(*w), linalg.block_diag(*m)
        self.is_complete = self.observed.all() and all((each == w[0]).all() for each in w)
        self.period, self.entity = np.divmod(np.arange(y.size), self.n)
        self.by_entity, self.by_period = np.eye(self.n)[self.entity], np.eye(len(y))[self.period]
        self.time_effects, self.heteroskedastic = time_effects, heteroskedastic

    def pieces(self, params):
        *slopes, lag, error, _ = params
        eye, inv = np.eye(len(self.y)), np.linalg.inv
        a, b = eye - lag * self.w, eye - error * self.m
        filled = (b @ a)[:, ~self.observed]
        z = np.hstack(
            [filled, b @ self.by_entity, b @ self.by_period[:, : self.periods * self.time_effects]]
        )
        solver = np.linalg.pinv(z)
        q, gap = eye - z @ solver, b @ (a @ self.y - self.x @ slopes)
        # Filling in the missing responses takes this out of the errors.
        filling = filled @ solver[: filled.shape[1]]
        multipliers = b @ self.w @ inv(a) @ inv(b), self.m @ inv(b)
        forms = q @ multipliers[0] @ (eye - filling), q @ multipliers[1] @ q
        errors, response = q @ gap, b @ a @ self.y - filling @ gap
        centres = [self.centres(q, form, np.diag(g)) for form, g in zip(forms, multipliers)]
        return q, b, errors, response, multipliers, centres

    def centres(self, q, form, own):
        """The d for which the form less Q diag(d) Q has no trace: in all, or in each entity."""
        if not self.heteroskedastic:
            return np.full(len(q), np.trace(form) / np.trace(q))
        sums = self.by_entity.T @ q**2
        rest = np.linalg.solve(sums @ self.by_entity, self.by_entity.T @ np.diag(form) - sums @ own)
        return own + self.by_entity @ rest

    def equations(self, params):
        q, b, errors, response, multipliers, centres = self.pieces(params)
        spatial = [
            errors @ g @ v - d @ errors**2
            for g, v, d in zip(multipliers, (response, errors), centres)
        ]
        return np.array(
            [*errors @ b @ self.x, *spatial, errors @ errors - np.trace(q) * params[-1]]
        )

    def scores(self, params):
        """And the inverse Jacobian."""
        q, b, errors, response, multipliers, centres = self.pieces(params)
        across, k = np.eye(len(q)), self.x.shape[1]
        if self.time_effects:
            across = across - b @ self.by_period @ np.linalg.pinv(b @ self.by_period)
        forms = [across @ multipliers[0], across @ multipliers[1] @ across]
        forms = [form - across * d @ across for form, d in zip(forms, centres)]
        linear = np.column_stack(
            [q @ b @ self.x, q @ multipliers[0] @ (response - errors), 0 * errors, 0 * errors]
        )
        forms = [*[0 * q] * k, *forms, np.eye(len(q))]
        scores = DenseScores(linear, forms, errors, self.entity, self.period, self.observed)
        return scores, np.linalg.inv(approx_fprime(np.array(params), self.equations, centered=True))
