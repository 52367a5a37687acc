"""Predictions and forecasts of a panel VAR. Each entity's effect is its mean residual."""

import numpy as np
from scipy import sparse

from ..._data.scenario import Scenario
from ..._errors import PanelDataError, WeightsError, first_few
from ..._inference.covariance import delta_errors
from ..._numerics.routes import product, solver_for
from ..._processes.filters import Weights
from ..._reduced_form.prediction import TimeEffects, new_time_effects
from ..._typing import Array, Matrix
from .dynamics import moving_average
from .problem import Problem


class VectorPredictor:
    """Like the shared `Predictor`, with a last axis for the variables."""

    def __init__(
        self, problem: Problem, params: Array, scenario: Scenario, root: Array, time: TimeEffects
    ) -> None:
        self._problem, self._params, self._scenario, self._root = problem, params, scenario, root
        self._wanted = np.flatnonzero(scenario.wanted)
        self._new_time = np.zeros((len(scenario.periods), self._problem.m))
        if self._problem.time_effects:
            self._new_time = new_time_effects(scenario, time, problem.variables)
        elif time is not None:
            raise ValueError("time_effects= has no use here: the model has none.")
        self._coefs, self._lam, self._omega = problem.unpack(params)
        self._filters = self._filters_of(scenario)

    def _filters_of(self, scenario: Scenario) -> list[Matrix]:
        """Each equation's B."""
        n = self._problem.n
        if not self._problem.matrices:
            return [sparse.eye_array(n, format="csr")] * self._problem.m
        filters = {}
        for key, network in scenario.networks.items():
            used = set(network.matrix_of[-len(self._wanted) :])
            weights = Weights([network.matrices[used.pop()]], n)
            if used or not weights.admits(self._lam):
                raise WeightsError("A VAR needs weights that stay the same, scaled as in the fit.")
            filters[key] = weights.at(self._lam).matrix
        return [filters[key] for key in self._problem.network_names]

    def _means(self, params: Array, recursive: bool) -> Array:
        """(periods, n, m). If `recursive`, each period's means serve as the next one's lags."""
        problem, scenario = self._problem, self._scenario
        coefficients = params[problem.positions]
        entity, time = problem.fitted_effects(coefficients)
        positions = scenario.period_positions
        time = np.where(positions[:, None] >= 0, time[positions], self._new_time)
        y, means = scenario.y.copy(), np.full(scenario.y.shape, np.nan)
        for t in self._wanted:
            past = y[t - problem.lags : t][::-1]
            if (lacking := np.isnan(past).any(axis=(0, 2))).any():
                raise PanelDataError(
                    f"The responses before {scenario.periods[t]} are missing for "
                    f"{first_few(scenario.entities[lacking])}. Give them, or use forecast()."
                )
            means[t] = np.hstack([*past, scenario.x[t]]) @ coefficients.T + entity + time[t]
            y[t] = means[t] if recursive else y[t]
        return means

    def _with_errors(self, recursive: bool) -> Array:
        """(3, periods, n, m): the means, their variances, and those of the prediction errors."""
        params, problem = self._params, self._problem
        result = np.array([self._means(params, recursive)] * 3)
        if not self._root.size:
            return result * np.array([1, 0, 0])[:, None, None, None]
        result[1:] = delta_errors(lambda p: self._means(p, recursive), params, self._root) ** 2
        responses = moving_average(self._coefs, (len(self._wanted) - 1) * recursive)
        variances, sums = self._disturbance_variances(), responses.cumsum(0)
        of_effects = np.einsum("hab,ibc,hac->hia", sums, variances, sums)
        of_shocks = np.einsum("hab,ibc,hac->hia", responses, variances, responses)
        result[1:, self._wanted] += of_effects / problem.n_periods
        result[2, self._wanted] += of_shocks.cumsum(axis=0)
        return result

    def _disturbance_variances(self) -> Array:
        """(n, m, m): of each entity's u, Omega[a, b] times the diagonal of inv(B_b' B_a)."""
        identity, known = sparse.eye_array(self._problem.n, format="csr"), {}
        variances = np.empty((self._problem.n, *self._omega.shape))
        for a, b in np.ndindex(self._omega.shape):
            first, second = self._filters[a], self._filters[b]
            if (key := frozenset([id(first), id(second)])) not in known:
                solver = solver_for(product(second.T, first))
                known[key] = solver.multiplier_diagonals([identity])[0]
            variances[:, a, b] = self._omega[a, b] * known[key]
        return variances

    def predict(self, kind: str) -> Array:
        """Without a spatial lag, "reduced" and "trend" are the same."""
        result = self._with_errors(False)
        if kind == "conditional":
            u = (self._scenario.y - result[0])[self._wanted]
            if np.isnan(u).any():
                raise PanelDataError(
                    'For a VAR, kind="conditional" needs every response. Use "reduced".'
                )
            for a, matrix in enumerate(self._filters):
                result[0, self._wanted, :, a] += u[..., a] - (matrix @ u[..., a].T).T
            result[2] = result[1] + self._omega.diagonal()
        return result

    def forecast(self) -> Array:
        return self._with_errors(True)
