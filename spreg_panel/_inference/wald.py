"""Linear hypotheses on a fit's parameters, as statsmodels' result objects."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import patsy
from statsmodels.stats.contrast import ContrastResults

from .._errors import EstimationWarning, first_few, warn
from .._numerics.dense import inverse_root, invert_positive
from .._typing import Array, Matrix
from .covariance import Covariance
from .hypothesis import HypothesisTest
from .scores import Scores

# Text, a matrix R, a pair (R, q) or a dict, as in statsmodels.
Hypothesis: TypeAlias = Any


@dataclass(frozen=True)
class Contrasts:
    """The estimates that hypotheses are about. `at_bound` marks those on a bound.

    `df_resid` are the degrees of freedom of t and F tests, which are the default if `use_t`.
    `clusters` is the number that a clustered covariance rests on.
    """

    names: list[str]
    params: Array
    covariance: Covariance
    at_bound: Array
    df_resid: int
    use_t: bool = False
    clusters: int | None = None

    def parse(self, hypothesis: Hypothesis) -> tuple[Array, Array]:
        """R and q of R @ params = q, from text, a matrix, a pair (R, q) or a dict."""
        try:
            constraint = patsy.DesignInfo(self.names).linear_constraint(hypothesis)
        except (patsy.PatsyError, ValueError) as error:
            raise ValueError(
                f"The hypothesis cannot be read: {error}\n"
                f"The {len(self.names)} parameters are {first_few(self.names, 8)}."
            ) from error
        return constraint.coefs, constraint.constants.ravel()

    def t_test(self, weights: Array, targets: Array, use_t: bool) -> ContrastResults:
        self._warn_if_at_bound(weights)
        effect, sd = weights @ self.params, np.sqrt(self.covariance.of(weights).variances())
        sd[sd == 0] = np.nan
        statistic = (effect - targets) / sd
        shared = {"effect": effect, "sd": sd, "df_denom": self.df_resid}
        if use_t:
            return ContrastResults(t=statistic, **shared)
        return ContrastResults(statistic=statistic, distribution="norm", **shared)

    def chi2(self, weights: Matrix, targets: Array | float = 0.0) -> float:
        """The Wald statistic, unless the covariance cannot support it."""
        restrictions, sample_size = weights.shape[0], self.covariance.sample_size
        source = f"the sandwich covariance is estimated from {sample_size} periods"
        remedy = 'Fit with cov_type="analytic" for this test.'
        if sample_size is not None and restrictions >= sample_size:
            raise ValueError(
                f"A joint test of {restrictions} restrictions is singular: {source}. {remedy}"
            )
        if self.clusters is not None and restrictions >= self.clusters:
            raise ValueError(
                f"{restrictions} restrictions cannot be tested jointly on {self.clusters} "
                "clusters. Test fewer, or use smaller clusters."
            )
        precision = invert_positive(self.covariance.of(weights).dense())
        if precision is None:
            at_bound = self._at_bound_in(weights)
            cause = (
                f"{first_few(at_bound)} lie on a bound" if at_bound else "some repeat the others"
            )
            raise ValueError(
                f"These restrictions cannot be tested jointly, because {cause}. Leave those out."
            )
        self._warn_if_at_bound(weights)
        if sample_size is not None and restrictions > max(2, sample_size / 20):
            warn(
                f"A test of {restrictions} restrictions rejects too often: {source}. {remedy}",
                EstimationWarning,
            )
        if self.clusters is not None and restrictions > max(2, self.clusters / 4):
            message = f"A test of {restrictions} restrictions on {self.clusters} clusters"
            warn(f"{message} rejects too often. Test fewer.", EstimationWarning)
        distance = weights @ self.params - targets
        return float(distance @ precision @ distance)

    def joint_test(
        self, name: str, null: str, weights: Matrix, targets: Array | float = 0.0
    ) -> HypothesisTest:
        statistic, df = self.chi2(weights, targets), weights.shape[0]
        if self.use_t:
            return HypothesisTest(name, null, statistic / df, df, df_denom=self.df_resid)
        return HypothesisTest(name, null, statistic, df)

    def _at_bound_in(self, weights: Matrix) -> list[str]:
        involved = np.asarray(abs(weights).sum(axis=0)).ravel() > 0
        return [self.names[j] for j in np.flatnonzero(involved & self.at_bound)]

    def _warn_if_at_bound(self, weights: Matrix) -> None:
        if names := self._at_bound_in(weights):
            warn(
                f"The test involves estimates on a bound ({first_few(names)}). They are treated as "
                "known, so its p-value is not valid for them.",
                EstimationWarning,
            )


def hotelling_df(errors: Scores, covariance: Array, n: int) -> float:
    """The degrees of freedom of the Wishart matrix that is as noisy as the sandwich `covariance` of
    these q `errors`. Heavy tails make them far fewer than the `n` entities.

    Derived here: an entity adds o o' + g g' / 2 to the sandwich, as in `clustered`.
    """
    whitened, q = errors.combined(inverse_root(covariance)), len(errors)
    own, between = whitened.own_parts().sum(axis=1), whitened.between_parts().sum(axis=1)
    oo, gg, og = ((a * b).sum(axis=1) for a, b in ((own, own), (between, between), (own, between)))
    noise = (oo**2 + gg**2 / 4 + og**2).sum() - q / n
    return float(np.clip(q * (q + 1) / max(noise, 1e-300), q, n - 1))
