"""An HSAR fit, for impacts and predictions."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..._data.scenario import Scenario
from ..._errors import PanelDataError, WeightsError, first_few
from ..._reduced_form.equation import Equation, FilterDerivative
from ..._reduced_form.reduced_form import PeriodEquations, PeriodWeights, ReducedForm
from ..._typing import Array, Matrix
from .problem import Problem
from .qml import is_admissible
from .spatial_terms import SpatialTerms

# In place of zero, as a share of the entity's variance: predictions divide by it.
_NO_ERROR = 1e-16


class HeterogeneousReducedForm(ReducedForm):
    has_effects = False

    def __init__(self, problem: Problem, params: Array) -> None:
        super().__init__(problem.panel, params, problem.weights)
        self._system, self._per_link = problem.regressions, problem.per_link

    def equations(self, scenario: Scenario) -> PeriodEquations:
        """An entrant is in the weights, but has no equation: its response is given."""
        if scenario.entrants is not None:
            scenario = replace(scenario, present=scenario.present & ~scenario.entrants)
        return super().equations(scenario)

    def equation(self, weights: PeriodWeights) -> Equation:
        """Equation 4, (I - Psi W) y = B x + e, with the given weights."""
        system, n = self._system, len(self.panel.entities)
        if not np.array_equal(weights.entity_positions, np.arange(n)):
            raise PanelDataError(
                "HSAR has coefficients for the entities of its fit: give just those."
            )
        _, psi, sigma2 = system.split(self.params)
        terms, identity = self._terms(weights), sparse.eye_array(n, format="csr")
        if not is_admissible(terms, psi):
            raise WeightsError(
                "The spatial coefficients are outside the admissible range of these weights. Scale "
                "the weights as in the fit."
            )
        positions = system.psi_index[terms.coefficient]
        derivative = FilterDerivative(terms.weights, terms.owner, positions)
        lag = identity - terms.sparse_spillovers(psi)
        sigma2 = sigma2 * np.where(weights.present, 1.0, _NO_ERROR)
        return Equation(self.params, lag, identity, system.slope_index, [derivative], [], sigma2)

    def _terms(self, weights: PeriodWeights) -> SpatialTerms:
        """The fit's terms, with their rows taken from `weights`."""
        terms, matrices = self._system.terms, list(weights.matrices.values())
        entities = self.panel.entities
        if self._per_link and not self._has_own_links(matrices[0]):
            raise WeightsError(
                "With per_link=True the weights are estimated, so they cannot be changed."
            )
        rows = terms.rows_of(matrices, weights.present, self._per_link)
        links = sum(np.diff(matrix.indptr) for matrix in matrices) * weights.present
        lacking = links > np.bincount(terms.owner, np.diff(rows.indptr), len(entities))
        if lacking.any() and self._per_link:
            raise WeightsError(
                f"{first_few(entities[lacking])} had links that were never in use in the fit, and "
                "that so have no coefficient. Give rows only for neighbours that shared periods."
            )
        if lacking.any():
            raise WeightsError(
                f"{first_few(entities[lacking])} had no neighbour in the fit, and so no spatial "
                "coefficient. Keep those rows of the weights empty."
            )
        return replace(terms, weights=rows, changing=())

    def _has_own_links(self, matrix: Matrix) -> bool:
        """Whether it is the fit's, among all the entities or, if some may leave, those it links."""
        (network,) = self.panel.all_networks.values()
        linked = (abs(matrix) + abs(matrix.T)) @ np.ones(matrix.shape[0]) > 0
        among = linked | self._system.is_balanced
        own = network.during(slice(-1, None)).among(among[None]).matrices[0]
        return bool(abs(matrix - own).max() <= 1e-10 * abs(own).max())

    def innovation_changes(self, rng: np.random.Generator) -> Array:
        """Whole periods, which keeps each entity's variance. An entity that was absent in the
        period drawn takes one of its own instead, so that all of those are equally likely."""
        system = self._system
        slopes, psi, _ = system.split(self.params)
        residuals, observed = system.residuals(slopes, psi).T, system.observed.T
        centred = residuals - residuals.sum(axis=0) / system.lengths
        drawn = rng.integers(len(residuals), size=len(residuals))
        draws, (period, entity) = centred[drawn], np.nonzero(observed & ~observed[drawn])
        own_first = np.argsort(~observed, axis=0, kind="stable")
        draws[period, entity] = centred[
            own_first[rng.integers(system.lengths[entity]), entity], entity
        ]
        return (draws - residuals) * observed
