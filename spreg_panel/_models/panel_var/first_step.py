"""The instrumental variables estimator of equation 3.7."""

import numpy as np

from ..._errors import IdentificationError
from ..._inference.instruments import first_stage_strength, instrument_basis, two_stage
from ..._inference.scores import OwnTerms, Scores
from ..._processes.components import stacked
from ..._typing import Array
from .problem import Problem
from .residuals import Residuals


class FirstStep:
    """Each differenced lag is instrumented by the level one period before it."""

    def __init__(self, problem: Problem) -> None:
        self._problem, lagged = problem, problem.m * problem.lags
        y, z = (np.diff(values, axis=1) for values in (problem.y, problem.regressors))
        instruments = np.concatenate([problem.regressors[:, :-1, :lagged], z[..., lagged:]], axis=2)
        if problem.time_effects:
            y, z, instruments = map(problem.centred, (y, z, instruments))
        basis = instrument_basis(stacked(instruments))
        try:
            fits = [two_stage(column, stacked(z), basis) for column in stacked(y).T]
        except IdentificationError:
            raise IdentificationError(
                "Past levels do not predict the changes of every variable, so they cannot serve as "
                'instruments. Use method="qml".'
            ) from None
        self.coefficients = np.array([fit.coefficients for fit in fits])
        self.strength = first_stage_strength(stacked(z), basis, fits[0].loading)
        self._loading = fits[0].loading.reshape(z.shape)

    def _loadings(self, lam: Array) -> Array:
        """(n, T - 1, m, K): what takes the differenced innovations to the estimation errors."""
        by_group = [w.at(lam).solve(self._loading, transpose=True) for w in self._problem.filters]
        return np.stack([by_group[g] for g in self._problem.group], axis=2)

    def errors(self, residuals: Residuals) -> Scores:
        changes = np.diff(residuals.composite, axis=1)
        own = np.einsum("itak,ita->iak", self._loadings(residuals.lam), changes)
        return Scores.of(OwnTerms(own.reshape(len(own), -1)))

    def homoskedastic_covariance(self, residuals: Residuals) -> Array:
        padded = np.pad(self._loadings(residuals.lam), ((0, 0), (1, 1), (0, 0), (0, 0)))
        on_levels = np.diff(padded, axis=1).reshape(-1, self.coefficients.size)
        ones = np.ones((self.coefficients.shape[1],) * 2)
        return on_levels.T @ on_levels * np.kron(residuals.variances[0], ones)
