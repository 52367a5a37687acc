"""The information matrix, and the covariances, the bias and the Moran test that rest on it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..._inference.cell_terms import CellTerms, SpatialForms, centred_squares
from ..._inference.covariance import free_inverse, inverse_jacobian
from ..._inference.quadratic import non_gaussian_part
from ..._inference.residual_tests import moran_by_entity
from ..._inference.scores import OwnTerms, Scores, Terms
from ..._inference.serial_correlation import SerialTest, first_order_test
from ..._numerics.dense import symmetric_part
from ..._numerics.multipliers import Multipliers
from ..._numerics.routes import solver_for
from ..._processes.components import stacked
from ..._typing import Array, Matrix
from .likelihood import Likelihood


class Information:
    """Second-order quantities at `params`. `tested` holds the symmetric matrix of `moran`."""

    def __init__(
        self, likelihood: Likelihood, params: Array, tested: Sequence[Matrix] = ()
    ) -> None:
        self._likelihood, self._params, self._sigma2 = likelihood, params, params[-1]
        # The unit vector along the ones, which time effects project off; zero without them.
        self._b = np.full(likelihood.n, likelihood.time_effects / np.sqrt(likelihood.n))
        self._solver = likelihood.weights.at(params[likelihood.k : -1]).solver
        self._multipliers = Multipliers(likelihood.weights.matrices, self._solver, True, tested)

    @cached_property
    def _projected(self) -> tuple[Array, Array]:
        """`Multipliers.projected`, of the lags, any tested matrix, and the identity."""
        right, left = (np.array(self._multipliers.times(self._b, turn)) for turn in (False, True))
        return self._multipliers.projected(self._b, right, left)

    @cached_property
    def _quadratic(self) -> tuple[Array, Array]:
        """The diagonals and the Gaussian variance of one period's quadratic scores."""
        own = [*range(len(self._likelihood.weights)), -1]
        diagonals, products = self._projected[0][own], self._projected[1][np.ix_(own, own)]
        scale = np.append(np.ones(len(self._likelihood.weights)), 1 / (2 * self._sigma2))
        return scale[:, None] * diagonals, np.outer(scale, scale) * products

    @cached_property
    def _regressors(self) -> Array:
        """(n, T, k + lags): X, and the spatial lags' expectations."""
        likelihood, k = self._likelihood, self._likelihood.k
        x = likelihood.columns[:, :, :k]
        mean = self._solver.solve(x @ self._params[:k])
        lagged = [likelihood.demean_periods(w @ mean) for w in likelihood.weights.matrices]
        return np.dstack([x, *lagged])

    @cached_property
    def _linear(self) -> Array:
        z = stacked(self._regressors)
        return np.pad(z.T @ z / self._sigma2, (0, 1))

    @cached_property
    def residuals(self) -> Array:
        """(n, T)."""
        return self._likelihood.residuals(self._params)

    def _cell_terms(self, multipliers: Multipliers, n_lags: int) -> CellTerms:
        """The forms of the first `multipliers`, each centred by one constant."""
        count, b = len(multipliers.slopes), self._b[:, None]

        def multiplier(j: int, values: Array, transpose: bool) -> Array:
            return Multipliers([multipliers.slopes[j]], multipliers.solver).times(
                values, transpose
            )[0]

        forms = SpatialForms(multiplier, multipliers.diagonals[:count, :, None], b, n_lags)
        centres = forms.diagonals.sum(axis=1, keepdims=True) / self._likelihood.rank
        return CellTerms(forms, centres, self.residuals, np.ones(self.residuals.shape, dtype=bool))

    def estimation_errors(self, free: Array) -> Scores:
        """Cell by cell: the score of `Likelihood`, less its mean, times the inverse Hessian.

        The lags of the response count as given, which is right up to order 1/T.
        """
        likelihood, sigma2 = self._likelihood, self._sigma2
        squares = centred_squares(self.residuals, np.ones(self.residuals.shape, dtype=bool))
        own = np.dstack([self._regressors * self.residuals[:, :, None], squares])
        places = np.eye(len(free)) / sigma2
        places[-1, -1] = 1 / (2 * sigma2**2)
        # The products with past responses have the mean that the bias correction removes.
        own -= own.mean(axis=(0, 1))
        weights: dict[Terms, Array] = {OwnTerms(own): places}
        traces = None
        if len(likelihood.weights):
            quadratic = self._cell_terms(self._multipliers, len(likelihood.weights))
            places[likelihood.k : -1, -1] = quadratic.centres.ravel() / sigma2
            weights[quadratic] = places[:, likelihood.k : -1]
            traces = self._multipliers.own_traces[0]
        hessian = likelihood.hessian(self._params, traces)
        return Scores(weights).combined(inverse_jacobian(hessian, free))

    def effect(self, errors: Scores, gradient: Array) -> Scores:
        """Of the estimation `errors` on a statistic with that `gradient` (n, T) in residuals."""
        derivative = -gradient.ravel() @ stacked(self._likelihood.columns)[:, :-1]
        return errors.combined(np.append(derivative, 0.0)[None])

    def serial_test(self, errors: Scores) -> SerialTest:
        return first_order_test(
            self.residuals, lambda g: self.effect(errors, g).own_parts().sum(axis=(1, 2))
        )

    def clustered_moran(self, matrix: Matrix, errors: Scores) -> tuple[float, float]:
        """`moran` under any variances, for those estimation `errors`."""
        terms = self._cell_terms(Multipliers([symmetric_part(matrix)]), 0)
        image = terms.forms.symmetrised(0, self.residuals) - 2 * terms.centres[0] * self.residuals
        estimation = self.effect(errors, image)
        return moran_by_entity(np.vdot(self.residuals, image) / 2, Scores.of(terms), estimation)

    def inverse(self, free: Array, periods: int) -> Array:
        """Of the information, with quadratic forms over that many periods."""
        information, k = self._linear.copy(), self._likelihood.k
        information[k:, k:] += periods * self._quadratic[1]
        return free_inverse(information, free)

    def covariance(self, free: Array, robust: bool, periods: int) -> Array:
        """`inverse`; if `robust`, the sandwich with the kurtosis term of the quadratic scores."""
        inverse = self.inverse(free, periods)
        if not robust:
            return inverse
        errors, count = self.residuals, self._likelihood.n_periods
        # Demeaning over T periods shrinks the fourth cumulant by this share of a squared variance.
        share = (count**2 - 3 * count + 3) / (count * (count - 1))
        kurtosis = max(((errors**4).mean() / (errors**2).mean() ** 2 - 3) / share, -2.0)
        diagonals = inverse[:, self._likelihood.k :] @ self._quadratic[0]
        return inverse + periods * non_gaussian_part(0 * diagonals, diagonals, 0.0, kurtosis)

    def bias(self, own: dict[int, Matrix], discount: float, free: Array) -> Array:
        """What to add to the estimates: inv(-hessian) a, with one entry per parameter.

        With P = inv(I - lambda W - discount * past), a is tr(MP) for a term in the response with
        matrix M, zero for other slopes, and rank / (2 sigma2) for sigma2. `own` holds, by column,
        the (n, n) matrices on past responses, and past is their sum times the coefficients.
        """
        likelihood = self._likelihood
        past = sum(self._params[j] * matrix for j, matrix in own.items())
        long_run = solver_for(self._solver.matrix - discount * past)
        score_bias = np.zeros(len(self._params))
        for j, matrix in (own | dict(enumerate(likelihood.weights.matrices, likelihood.k))).items():
            score_bias[j] = likelihood.trace(long_run, matrix)
        score_bias[-1] = likelihood.rank / (2 * self._sigma2)
        return free_inverse(-likelihood.hessian(self._params), free) @ score_bias

    def moran(self, free: Array) -> tuple[float, float]:
        """The statistic for the tested matrix M, and the share of its variance left by estimation.

        Derived here. The moment is (T - 1) (rank e'Me / e'e + b'Mb).
        Its variance is v - 2 c' inv(I) c + c'Vc: v at known parameters, c its covariance with the
        scores, I the information, and V the robust `covariance`.
        """
        likelihood, periods, b = self._likelihood, self._likelihood.n_periods - 1, self._b
        (m,), errors = self._multipliers.plain, self.residuals
        mean, (*with_lags, known, with_identity) = b @ (m @ b), periods * self._projected[1][-2]
        c = np.concatenate(
            [np.zeros(likelihood.k), with_lags, [with_identity / (2 * self._sigma2)]]
        )
        inverse, covariance = self.inverse(free, periods), self.covariance(free, True, periods)
        variance = known - 2 * c @ (inverse @ c) + c @ covariance @ c
        moment = likelihood.rank * np.vdot(errors, m @ errors) / np.vdot(errors, errors) + mean
        if variance <= 0:
            return np.nan, 0.0
        return float(periods * moment / np.sqrt(variance)), float(variance / known)
