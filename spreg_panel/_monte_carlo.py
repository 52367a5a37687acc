"""Repeat a simulation and an estimator, and summarise how the estimator did."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ._errors import EstimationWarning, check_fraction, warn
from ._inference.hypothesis import two_sided
from ._numerics.recording import recorded_warnings
from ._numerics.replication import replicate
from ._report.estimates import degrees_of_freedom


@dataclass(frozen=True)
class _Outcome:
    """One estimator in one replication: rows of (estimate, std_err, true, pvalue), or a failure."""

    names: list[str] = field(default_factory=list)
    rows: np.ndarray = field(default_factory=lambda: np.empty((0, 4)))
    failure: str | None = None
    warned: frozenset[str] = frozenset()


class MonteCarloResults:
    """The draws and failures of a `monte_carlo` study.

    Attributes
    ----------
    replications : int
    draws : pandas.DataFrame
        A row per replication, estimator and parameter: estimate, std_err, true, pvalue.
    failures : pandas.DataFrame
        A row per fit that raised or did not converge: replication, estimator, reason.
    warnings : dict
        For each class of warning, the number of fits that gave it.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> def design(seed):
    ...     return sp.simulate.cross_sections(100, neighbors=4, seed=seed)
    >>> def estimator(sample):
    ...     return sp.GS2SLS.from_formula(sample.formula, sample.data, sample.w).fit()
    >>> study = sp.monte_carlo(design, estimator, 5, progress=False)
    >>> study.summary_frame().loc["x", ["true", "bias", "rmse"]].round(2).to_dict()
    {'true': 1.0, 'bias': 0.06, 'rmse': 0.09}
    """

    def __init__(self, outcomes: list[dict[str, _Outcome]], named: bool) -> None:
        self.replications, self._named = len(outcomes), named
        flat = [(r, name, o) for r, fits in enumerate(outcomes) for name, o in fits.items()]
        sizes = [len(o.names) for _, _, o in flat]
        labels = {
            "replication": np.repeat([r for r, _, _ in flat], sizes),
            "estimator": np.repeat([name for _, name, _ in flat], sizes),
            "parameter": [name for _, _, o in flat for name in o.names],
        }
        self.draws = pd.DataFrame(labels)
        numbers = np.vstack([o.rows for _, _, o in flat])
        self.draws[["estimate", "std_err", "true", "pvalue"]] = numbers
        failures = [(r, name, o.failure) for r, name, o in flat if o.failure]
        self.failures = pd.DataFrame(failures, columns=["replication", "estimator", "reason"])
        self.warnings = dict(Counter(kind for *_, o in flat for kind in sorted(o.warned)))

    @property
    def n_failed(self) -> int:
        """The number of fits that raised or did not converge."""
        return len(self.failures)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row per parameter or test (and estimator, if they have names).

        The columns are ``true``, ``bias``, ``std`` (of the estimation error), ``rmse``,
        ``mean_se``, ``size`` (how often the true value, or a test's null, is rejected at level
        `alpha`), ``fits`` (successes), ``no_se`` (those among them with no standard error, which
        ``mean_se`` and ``size`` leave out) and ``failed``.
        """
        check_fraction("alpha", alpha)
        draws = self.draws.assign(
            error=lambda d: d["estimate"] - d["true"],
            squared=lambda d: d["error"] ** 2,
            rejected=lambda d: (d["pvalue"] < alpha).astype(float).where(d["pvalue"].notna()),
            untested=lambda d: d["pvalue"].isna() & d["std_err"].isna(),
        )
        table = draws.groupby(["estimator", "parameter"], sort=False).agg(
            true=("true", "mean"),
            bias=("error", "mean"),
            std=("error", "std"),
            rmse=("squared", "mean"),
            mean_se=("std_err", "mean"),
            size=("rejected", "mean"),
            fits=("estimate", "size"),
            no_se=("untested", "sum"),
        )
        table["rmse"] **= 0.5
        failed = Counter(self.failures["estimator"])
        table["failed"] = [failed[name] for name in table.index.get_level_values("estimator")]
        return table if self._named else table.droplevel("estimator")

    def __repr__(self) -> str:
        lines = [f"{self.replications} replications, {self.n_failed} failed fits"]
        lines += [f"  {n} x {why}" for why, n in Counter(self.failures["reason"]).most_common(3)]
        lines += [f"{n} fits gave a {kind}" for kind, n in self.warnings.items()]
        return "\n".join([*lines, self.summary_frame().round(4).to_string(max_rows=60)])


def monte_carlo(
    design: Callable[..., Any],
    estimator: Callable[[Any], Any] | Mapping[str, Callable[[Any], Any]],
    replications: int = 1000,
    *,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> MonteCarloResults:
    """Measure an estimator's bias, RMSE, standard errors and size by simulation.

    Parameters
    ----------
    design : callable
        Called as ``design(seed=generator)``; returns a sample whose ``params`` holds the true
        values by name. For example ``functools.partial(sp.simulate.hsar, 25, 100)``.
    estimator : callable, or dict of callables by name
        Takes the sample. Returns anything with labelled ``params`` and ``bse``, or a test with
        ``statistic`` and ``pvalue``, or a dict of those by name.
    replications : int
    seed : int
        Each replication has a random stream of its own, so the results do not depend on `n_jobs`.
    n_jobs : int, optional
        As in joblib: -1 uses every core. Within ``joblib.parallel_config("dask")``, a Dask cluster.
    progress : bool
        Show a progress bar.

    Returns
    -------
    MonteCarloResults
        Fits that raise or do not converge are listed in ``failures``, with a warning.
    """
    estimators = dict(estimator) if isinstance(estimator, Mapping) else {"": estimator}
    task = partial(_replicate, design, estimators)
    outcomes = replicate(task, replications, seed, n_jobs, progress)
    results = MonteCarloResults(outcomes, named=isinstance(estimator, Mapping))
    if results.n_failed:
        warn(
            f"{results.n_failed} of {replications * len(estimators)} fits failed and are left out "
            f"of the averages; see .failures. The first: {results.failures['reason'].iloc[0]}",
            EstimationWarning,
        )
    return results


def _replicate(
    design: Callable[..., Any], estimators: dict[str, Any], rng: np.random.Generator
) -> dict[str, _Outcome]:
    sample = design(seed=rng)
    return {name: _attempt(function, sample) for name, function in estimators.items()}


def _attempt(estimator: Callable[[Any], Any], sample: Any) -> _Outcome:
    with recorded_warnings() as caught:
        try:
            result = estimator(sample)
        except Exception as error:
            return _Outcome(failure=f"{type(error).__name__}: {error}")
    warned = frozenset(category.__name__ for category in caught)
    parts = result if isinstance(result, Mapping) else {"": result}
    converged = all(getattr(part, "converged", True) for part in parts.values())
    if "ConvergenceWarning" in warned or not converged:
        return _Outcome(failure="did not converge", warned=warned)
    names, rows = [], []
    for label, part in parts.items():
        if hasattr(part, "bse"):
            true = pd.Series(sample.params).reindex(part.params.index).to_numpy(dtype=float)
            estimate, bse = np.asarray(part.params, float), np.asarray(part.bse, float)
            pvalue = two_sided((estimate - true) / bse, degrees_of_freedom(part))
            names += [f"{label}: {name}" if label else name for name in part.params.index]
            rows.append(np.column_stack([estimate, bse, true, pvalue]))
        elif hasattr(part, "pvalue"):
            names.append(label or "test")
            rows.append(np.array([[float(part.statistic), np.nan, np.nan, float(part.pvalue)]]))
        else:
            raise TypeError(
                f"The estimator returned a {type(part).__name__}, which has neither params and "
                "bse nor statistic and pvalue."
            )
    stacked = np.vstack(rows)
    if not np.isfinite(stacked[:, 0]).all():
        return _Outcome(failure="an estimate is not finite", warned=warned)
    return _Outcome(names, stacked, warned=warned)
