"""The corrected plug-in variance of the scores (section 2.3), and the covariances built on it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._errors import IdentificationError
from ..._inference.covariance import inverse_jacobian, require_information
from ..._inference.quadratic import non_gaussian_part
from ..._inference.scores import Scores
from ..._numerics.dense import invert_positive
from ..._typing import Array
from .cell_scores import cell_scores
from .projection import QuadraticForms, sums_of_powers
from .scores import Evaluation


class Shape(NamedTuple):
    """Of the innovations."""

    skewness: float
    excess_kurtosis: float


class ScoreVariance:
    """The scores as linear-quadratic forms in the shocks (2.10, 3.2), at the estimates.

    Corollary 2.1's correction exactly cancels the term by which a lag's form differs from QGQ in
    the Gaussian part, so neither appears.
    """

    def __init__(self, evaluation: Evaluation, params: Array) -> None:
        self._evaluation, self._params, self._k = evaluation, params, evaluation.problem.k
        self._residuals = evaluation.residuals(params)
        # The M-estimate, also after a QML fit, whose own variance is too small.
        self.sigma2 = float((self._residuals**2).sum()) / evaluation.projection.rank

    @cached_property
    def _quadratic(self) -> QuadraticForms:
        return self._evaluation.projection.quadratic_forms(self._robust_errors)

    def _gaussian_errors(self, forms: QuadraticForms) -> Array:
        return np.sqrt(_inverse(self._gaussian(forms, self.sigma2)).diagonal())

    def _robust_errors(self, forms: QuadraticForms) -> Array:
        """Those of the Gaussian information, and of the sandwich with that for its bread."""
        inverse = _inverse(self._gaussian(forms, self.sigma2))
        sandwich = inverse @ self._variance(forms, self._shape(forms)) @ inverse
        return np.sqrt(np.abs(np.append(inverse.diagonal(), sandwich.diagonal())))

    @cached_property
    def _linear(self) -> Array:
        return self._evaluation.mean_regressors(self._params)

    @cached_property
    def _linear_products(self) -> Array:
        return np.tensordot(self._linear, self._linear, ([0, 1], [0, 1]))

    @cached_property
    def _jacobian(self) -> Array:
        return self._evaluation.jacobian(self._params)

    def _scale(self, quadratic: QuadraticForms, sigma2: float) -> Array:
        """The variance's score is the last form over 2 sigma2."""
        return np.append(np.ones(len(quadratic.gaussian) - 1), 1 / (2 * sigma2))

    def _gaussian(self, quadratic: QuadraticForms, sigma2: float) -> Array:
        """The scores' variance under normality, with a row and a column per score."""
        scale, width = self._scale(quadratic, sigma2), self._linear.shape[2]
        total = np.pad(quadratic.gaussian * np.outer(scale, scale), (self._k, 0))
        total[:width, :width] += self._linear_products / sigma2
        return total

    @cached_property
    def gaussian(self) -> Array:
        return self._gaussian(self._quadratic, self.sigma2)

    @cached_property
    def information(self) -> Array:
        """The Gaussian information of the method's own likelihood."""
        if self._evaluation.method == "aqs":
            return self.gaussian
        forms = self._evaluation.centring.quadratic_forms(self._gaussian_errors)
        return self._gaussian(forms, self._params[-1])

    @cached_property
    def shape(self) -> Shape:
        return self._shape(self._quadratic)

    @cached_property
    def _residual_powers(self) -> Array:
        process = self._evaluation.process
        v = process.lag.apply(process.whiten_back(self._residuals), transpose=True)
        return sums_of_powers(v / np.sqrt(self.sigma2))

    def _shape(self, forms: QuadraticForms) -> Shape:
        """Skewness and excess kurtosis: equations 2.11 and 2.12."""
        (second, third, fourth, paired), (_, cubes, quartics) = forms.powers, self._residual_powers
        kurtosis = float((quartics - 3 * paired) / fourth)
        # With two periods the residuals are symmetric, and say nothing about skewness.
        is_informed = abs(third) > 0.02 * np.sqrt(second * fourth)
        skewness = float(cubes / third) if is_informed else 0.0
        is_impossible, shape = kurtosis < skewness**2 - 2, Shape(skewness, kurtosis)
        if is_impossible and invert_positive(self._variance(forms, shape)) is None:
            # No law has these moments, and they would give negative variances.
            kurtosis = max(kurtosis, -1.9)
            skewness = float(np.sign(skewness)) * min(abs(skewness), (kurtosis + 1.9) ** 0.5)
        return Shape(skewness, kurtosis)

    @cached_property
    def robust(self) -> Array:
        """The corrected plug-in estimator of section 2.3: the paper's Gamma, times N1."""
        return self._variance(self._quadratic, self.shape)

    def _variance(self, forms: QuadraticForms, shape: Shape) -> Array:
        """`gaussian` plus the terms in the skewness and the excess kurtosis (Appendix A)."""
        time, scale = self._evaluation.process.time, self._scale(forms, self.sigma2)
        diagonals = np.pad(forms.diagonals * scale[:, None], ((self._k, 0), (0, 0)))
        linear, width = np.zeros_like(diagonals), self._linear.shape[2]
        in_shocks = time.mix(time.shocks.T, self._linear).reshape(linear.shape[1], width)
        linear[:width] = in_shocks.T / np.sqrt(self.sigma2)
        noise = np.pad(shape.excess_kurtosis * forms.noise * np.outer(scale, scale), (self._k, 0))
        return (
            self._gaussian(forms, self.sigma2)
            + non_gaussian_part(linear, diagonals, *shape)
            - noise
        )

    def covariance(self, cov_type: str, free: Array, converged: bool) -> Array:
        """Of the estimates, with zeros for those outside `free`.

        "robust" is the sandwich of Theorems 2.2 and 3.2, and "nonrobust" inverts `information`.
        """
        block, result = np.ix_(free, free), np.zeros((len(free),) * 2)
        result[block] = require_information(self.information[block])
        if cov_type == "robust":
            sigma2 = self._params[-1]
            # Away from a root the Jacobian can be singular; its expectation is not.
            slope = -self._jacobian if converged else self.information
            size = np.outer(*[np.sqrt(self.information[block].diagonal())] * 2)
            bread = np.linalg.inv(slope[block] / size) / size
            # The scores divide by the fit's variance, twice in the case of its own.
            rescale = np.append(np.ones(len(free) - 1), self.sigma2 / sigma2) * self.sigma2 / sigma2
            result[block] = bread @ (self.robust * np.outer(rescale, rescale))[block] @ bread.T
            if not (result.diagonal()[free] > 0).all():
                raise IdentificationError(
                    'The sample is too small for the sandwich. Use cov_type="nonrobust".'
                )
        return (result + result.T) / 2

    def estimation_errors(self, free: Array) -> Scores:
        """Cell by cell, for the clustered covariances."""
        scores = cell_scores(self._evaluation, self._params, self._linear)
        return scores.combined(inverse_jacobian(self._jacobian, free))

    def moran(self) -> tuple[float, float]:
        """The Moran statistic, and the share of its variance that estimation leaves.

        Derived here: s - I_so inv(I_oo) s_o over its robust standard deviation, where s is the
        score of the Moran matrix, s_o holds the others, and I is `gaussian`.
        """
        tested = self._k + self._evaluation.process.n_spatial - 1
        others = np.arange(len(self.gaussian)) != tested
        inverse = require_information(self.gaussian[np.ix_(others, others)])
        contrast = np.insert(-inverse @ self.gaussian[others, tested], tested, 1.0)
        variance = contrast @ self.robust @ contrast
        score = contrast @ self._evaluation.score(self._params)
        share = variance / self.robust[tested, tested]
        return float(score / np.sqrt(variance)) if share > 0 else np.nan, float(share)


def _inverse(information: Array) -> Array:
    """NaN if it is singular, which the covariance will report."""
    inverse = invert_positive(information)
    return np.full(information.shape, np.nan) if inverse is None else inverse
