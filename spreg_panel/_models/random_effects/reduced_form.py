"""A random effects fit, for impacts and predictions."""

from functools import cached_property

import numpy as np

from ..._data.scenario import Scenario
from ..._errors import PanelDataError, first_few
from ..._processes.components import entities_first
from ..._reduced_form.bootstrap_samples import resample_cells, resample_rows
from ..._reduced_form.persistence import Persistence
from ..._reduced_form.predictors import Effects
from ..._reduced_form.reduced_form import PeriodEquations, ReducedForm
from ..._typing import Array
from .mixed_solution import Fitted
from .problem import Problem
from .whitening import Whitening


class KapoorReducedForm(ReducedForm):
    def __init__(self, problem: Problem, params: Array) -> None:
        super().__init__(problem.panel, params, problem.weights, params[-2])
        self._problem = problem

    @cached_property
    def predictions(self) -> tuple[Array, Array]:
        """Of mu (n,) and of v (n, T)."""
        total, (within, between) = self.estimated_errors.T, self._problem.unpack(self.params)[2]
        effects = (1 - within / between) * total.mean(axis=1)
        return effects, total - effects[:, None]

    def effects(self, values: Array) -> Effects:
        """The best linear predictor of mu: 1 - sigma_v^2 / sigma_1^2 times the filtered means."""
        _, rho, (within, between) = self._problem.unpack(self.params)
        means = self._problem.specification.error.at(rho).apply(values.mean(axis=0))
        noise = np.full((1, len(means)), self.params[-1] * within / between)
        predicted = (1 - within / between) * means[:, None]
        return Effects(predicted, noise, filtered=True, prior=self.params[-1])

    @property
    def estimated_errors(self) -> Array:
        return self._problem.innovations(self._problem.unpack(self.params)).T

    def innovation_changes(self, rng: np.random.Generator) -> Array:
        composite = self.estimated_errors.T
        return (resample_rows(composite, rng) - composite).T


class MixedReducedForm(ReducedForm):
    """For all but Kapoor's model."""

    def __init__(self, problem: Problem, params: Array, fitted: Fitted) -> None:
        self._problem, self._fitted, self._mixed = problem, fitted, fitted.evaluation.mixed
        self._sigma2, self._time = fitted.evaluation.sigma2(params), self._mixed.process.time
        variance = self._sigma2 * self._time.covariance(1).item()
        super().__init__(problem.panel, params, problem.weights, variance)

    @property
    def predictions(self) -> tuple[Array, Array]:
        """Of the effects (n,), and of the shocks (n, T), which are NaN where the response is."""
        parts = self._fitted.residuals
        return parts.effects[:, 0], np.where(self._problem.observed, parts.errors[:, :, 0], np.nan)

    @property
    def response(self) -> Array:
        return (self._problem.y - self._fitted.residuals.shift)[:, :, 0].T

    def equations(self, scenario: Scenario) -> PeriodEquations:
        if self._problem.effects == "separate" and (is_new := scenario.entity_positions < 0).any():
            raise PanelDataError(
                f"The fit has no effect for {first_few(scenario.entities[is_new])}, and with "
                'effects="separate" it would depend on the others. Fit again with their rows, and '
                "NaN for their responses."
            )
        return super().equations(scenario)

    def effects(self, values: Array) -> Effects:
        problem, mixed, sigma2 = self._problem, self._mixed, self._sigma2
        parts, persistence = mixed.residuals(mixed.process.whiten(entities_first(values))), None
        if problem.ar:
            errors = self._time.root @ parts.errors
            persistence = Persistence(self._time, problem.patterns, sigma2, errors)
        return Effects(
            parts.effects[:, None],
            np.zeros((1, len(parts.effects))),
            filtered=not problem.has_unfiltered_effects,
            prior=sigma2 * mixed.ratio,
            precision=mixed.precision / sigma2 if mixed.ratio else None,
            persistence=persistence,
        )

    @cached_property
    def _whitening(self) -> Whitening:
        return Whitening(self._mixed)

    @cached_property
    def _white(self) -> Array:
        return self._whitening.white(self._fitted.residuals.errors)[:, :, 0]

    def _changes(self, drawn: Array) -> Array:
        """(T, n): the change in e, effects included, that gives the white residuals `drawn`."""
        restored = self._whitening.restore((drawn - self._white)[:, :, None])
        return self._time.mix(self._time.root, restored)[:, :, 0].T

    def wild_changes(self, signs: Array) -> Array:
        return self._changes(self._white * signs[:, None])

    def innovation_changes(self, rng: np.random.Generator) -> Array:
        observed = self._problem.observed
        if observed.all():
            return self._changes(resample_rows(self._white, rng))
        drawn = resample_cells(self._white[observed], self._sigma2, observed.shape, rng)
        return self._changes(drawn * observed)
