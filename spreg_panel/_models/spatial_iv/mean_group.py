"""Two-stage least squares entity by entity, and the mean of its coefficients."""

import numpy as np

from ..._errors import DeficientDataError, PanelDataError
from ..._inference.scores import OwnTerms, Scores
from ..._numerics.dense import TOLERANCE
from .factors import defactored, principal_factors
from .problem import Problem


class MeanGroup:
    """`coefficients` (n, K + 1) end in each entity's variance, and `errors` are (n, T).

    A coefficient that an entity does not identify is `unknown`, and counts as zero.
    """

    def __init__(self, problem: Problem) -> None:
        panel = problem.panel
        if problem.weights.errors or panel.sample_weights is not None:
            raise ValueError(
                'The mean group form takes no spatial error or sample weights. Use fit("gmm").'
            )
        if not panel.present.all():
            raise PanelDataError('The mean group form needs a balanced panel. Use fit("2sls").')
        instruments = problem.plan.built(for_mean_group=True)
        (n, n_periods, q), self.names = instruments.values.shape, instruments.names
        periods = n_periods - (problem.effects in ("entity", "both"))
        if q >= periods - instruments.factors.shape[1]:
            raise DeficientDataError(
                f"Each entity has {n_periods} periods, too few for {q} instruments: 2SLS would be "
                "least squares. Lower powers= or instrument_lags=, or use a pooled method."
            )
        size = np.linalg.norm(instruments.values, axis=(0, 1)) / np.sqrt(n)
        vectors, values, _ = np.linalg.svd(instruments.values / size, full_matrices=False)
        basis = vectors * (values > TOLERANCE * values[:, :1])[:, None]
        units = np.linalg.norm(problem.columns, axis=(0, 1))
        projected = basis.swapaxes(1, 2) @ (problem.columns / units)
        inverse = np.linalg.pinv(projected[:, :, :-1], TOLERANCE)
        self.unknown = np.einsum("ikq,iqk->ik", inverse, projected[:, :, :-1]) < 1 - 1e-6
        slopes = (inverse @ projected[:, :, -1:])[:, :, 0] * units[-1] / units[:-1]
        disturbances = problem.columns @ np.column_stack([-slopes, np.ones(n)])[:, :, None]
        self.factors = principal_factors(disturbances, problem.factors[1])
        self.errors = defactored(disturbances, self.factors)[:, :, 0]
        spare = max(periods - slopes.shape[1] - self.factors.shape[1], 1)
        self.df_resid = n * spare
        self.coefficients = np.column_stack([slopes, (self.errors**2).sum(axis=1) / spare])
        self.params = self.coefficients.mean(axis=0)

    def estimation_errors(self) -> Scores:
        return Scores.of(OwnTerms((self.coefficients - self.params) / len(self.coefficients)))
