"""Refit a model to redrawn samples, and take standard errors and intervals from the draws."""

from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from .._errors import EstimationWarning, IdentificationError, check_choice, check_fraction, warn
from .._numerics.recording import recorded_warnings
from .._numerics.replication import replicate
from .._typing import Array
from .hypothesis import critical_value

# A fit, as the caller sees it; and what the caller computes from one.
Fit: TypeAlias = Any
Statistic: TypeAlias = Callable[[Fit], Any] | None
Refit: TypeAlias = Callable[[np.random.Generator], Callable[[], Fit]]


class BootstrapResults:
    """What a result's ``bootstrap`` found. The constructor is not part of the interface.

    Attributes
    ----------
    params : pandas.Series
        The original estimates.
    bse : pandas.Series
        The standard deviations of the draws.
    draws, draws_bse : pandas.DataFrame
        Each successful replication's estimates and standard errors.
    n_failed : int

    Examples
    --------
    >>> import spreg_panel as sp
    >>> sample = sp.simulate.random_effects(50, 4, seed=0)
    >>> res = sp.SpatialFixedEffects.from_formula("y ~ x", sample.data, sample.w).fit()
    >>> res.bootstrap(9).draws.shape  # use 999 or more for a paper
    (9, 3)
    """

    _df: int | None = None

    def __init__(
        self,
        params: pd.Series,
        bse: pd.Series,
        draws: Array,
        draws_bse: Array,
        unvaried: Array,
        n_failed: int,
        df: int | None,
    ) -> None:
        self._df = df
        self.params, self.n_failed = params.rename(None), n_failed
        self.draws = pd.DataFrame(draws, columns=params.index)
        self.draws_bse = pd.DataFrame(draws_bse, columns=params.index)
        self.bse = self.draws.std().mask(unvaried, bse)
        self._sandwich, self._unvaried = bse.copy(), unvaried

    def conf_int(
        self, alpha: float = 0.05, method: Literal["studentized", "percentile"] = "studentized"
    ) -> pd.DataFrame:
        """Lower and upper limits of the ``1 - alpha`` intervals, in columns 0 and 1.

        Studentized intervals take the quantiles of the t-ratio from the draws, and so correct for
        bias and skewness. Percentile ones are the quantiles of the draws themselves, and are the
        only kind for a statistic without standard errors.
        """
        check_fraction("alpha", alpha)
        check_choice("method", method, ("studentized", "percentile"))
        if (len(self.draws) + 1) * alpha < 2 - 1e-9:
            raise ValueError(
                f"{len(self.draws)} replications are too few for alpha={alpha}. Use at least "
                f"{np.ceil(2 / alpha) - 1:.0f}."
            )
        levels = np.array([alpha / 2, 1 - alpha / 2])
        # The (B + 1) p-th smallest of B draws.
        ranks = np.clip(((len(self.draws) + 1) * levels - 1) / (len(self.draws) - 1), 0, 1)
        limits = self.draws.quantile(ranks)
        if method == "studentized" and self._sandwich.notna().any():
            ratios = ((self.draws - self.params) / self.draws_bse).mask(self.draws_bse == 0, 0.0)
            limits = self.params - ratios.quantile(ranks[::-1]) * self._sandwich
        normal = self.params.to_numpy() + np.outer(
            [-1, 1], critical_value(alpha, self._df) * self._sandwich
        )
        return pd.DataFrame(np.where(self._unvaried, normal, limits).T, self.params.index)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row per estimate: coef, std_err, and the studentized ci_lower and ci_upper."""
        limits = self.conf_int(alpha)
        return pd.DataFrame(
            {"coef": self.params, "std_err": self.bse, "ci_lower": limits[0], "ci_upper": limits[1]}
        )

    def __repr__(self) -> str:
        table = self.summary_frame() if len(self.draws) >= 39 else self.bse.to_frame("std_err")
        title = f"Bootstrap: {len(self.draws)} replications, {self.n_failed} failed"
        return f"{title}\n{table.to_string(max_rows=60)}"


def bootstrap(
    fit: Fit, refit: Refit, statistic: Statistic, unmoved: tuple[str, ...], **runs: Any
) -> BootstrapResults:
    """`refit` draws a sample, and gives the call that fits it. `runs` are for `replicate`.

    Estimates whose names start with one of `unmoved` keep their sandwich intervals.
    """
    if not fit.converged:
        raise IdentificationError("The bootstrap needs a fit that converged.")
    if not (statistic is None or callable(statistic)):
        raise ValueError("statistic must be a function of a fit, such as lambda r: r.impacts().")
    original = _evaluate(statistic, fit)
    outcomes = replicate(partial(_draw, refit, statistic, original.index), **runs)
    failures = [outcome for outcome in outcomes if isinstance(outcome, str)]
    if len(failures) > len(outcomes) / 2:
        raise IdentificationError(f"Most bootstrap fits failed. The first: {failures[0]}")
    if failures:
        message = f"{len(failures)} of {len(outcomes)} bootstrap fits failed and are left out."
        warn(f"{message} The first: {failures[0]}", EstimationWarning)
    draws = np.array([outcome for outcome in outcomes if not isinstance(outcome, str)])
    unvaried = np.array([str(name).startswith(unmoved) for name in original.index])
    df = fit.df_resid_inference if fit.use_t else None
    return BootstrapResults(
        original["coef"], original["std_err"], draws[:, 0], draws[:, 1], unvaried, len(failures), df
    )


def unmoved_by_signs(codes: Array) -> tuple[str, ...]:
    """The estimates about which one sign for each of these groups of entities says too little.

    It leaves every product of two errors in one group as it is.
    """
    stems = "sigma2", "ar.L", "ma."
    return stems if codes.max() + 1 == (codes >= 0).sum() else (*stems, "spatial_")


def _draw(
    refit: Refit, statistic: Statistic, names: pd.Index, rng: np.random.Generator
) -> Array | str:
    """(2, estimates), or why there are none."""
    estimate = refit(rng)
    with recorded_warnings():
        try:
            estimates = _evaluate(statistic, fit := estimate()).reindex(names)
        except ValueError as error:
            return f"{type(error).__name__}: {error}"
    return estimates.to_numpy().T if fit.converged else "did not converge"


def _evaluate(statistic: Statistic, fit: Fit) -> pd.DataFrame:
    """The estimates, and their standard errors if they have any."""
    value = fit if statistic is None else statistic(fit)
    if hasattr(value, "bse"):
        return pd.DataFrame({"coef": value.params, "std_err": value.bse})
    if not isinstance(value, Real | pd.Series | np.ndarray):
        raise ValueError(
            "statistic must return a number, an array, a Series, or estimates such as impacts()."
        )
    values = value if isinstance(value, pd.Series) else pd.Series(np.asarray(value).ravel())
    return pd.DataFrame({"coef": values.astype(float), "std_err": np.nan})
