"""An HSAR fit, for impacts and predictions."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..._errors import PanelDataError, WeightsError, first_few
from ..._reduced_form.bootstrap_samples import resample_rows
from ..._reduced_form.equation import Equation, FilterDerivative
from ..._reduced_form.reduced_form import PeriodWeights, ReducedForm
from ..._typing import Array
from .problem import Problem
from .qml import is_admissible
from .spatial_terms import SpatialTerms


class HeterogeneousReducedForm(ReducedForm):
    has_effects = False

    def __init__(self, problem: Problem, params: Array) -> None:
        super().__init__(problem.panel, params, problem.weights)
        self._system, self._per_link = problem.regressions, problem.per_link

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
        return Equation(self.params, lag, identity, system.slope_index, [derivative], [], sigma2)

    def _terms(self, weights: PeriodWeights) -> SpatialTerms:
        """The fit's terms, with their rows taken from `weights`."""
        terms, matrices = self._system.terms, list(weights.matrices.values())
        fitted = [network.matrices[0] for network in self.panel.networks.values()]
        if not any((new != old).nnz for new, old in zip(matrices, fitted)):
            return terms
        if self._per_link:
            raise WeightsError(
                "With per_link=True the weights are estimated, so they cannot be changed."
            )
        for new, old in zip(matrices, fitted):
            if (linked := (np.diff(new.indptr) > 0) & (np.diff(old.indptr) == 0)).any():
                raise WeightsError(
                    f"{first_few(self.panel.entities[linked])} had no neighbour in the fit, and so "
                    "no spatial coefficient. Keep those rows of the weights empty."
                )
        rows = [matrix[terms.owner[terms.family == j]] for j, matrix in enumerate(matrices)]
        return replace(terms, weights=sparse.csr_array(sparse.vstack(rows)))

    def innovation_changes(self, rng: np.random.Generator) -> Array:
        """Whole periods, which keeps each entity's variance."""
        slopes, psi, _ = self._system.split(self.params)
        residuals = self._system.residuals(slopes, psi).T
        return resample_rows(residuals, rng) - residuals
