"""The statsmodels results that every spatial panel fit returns."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar, Generic, Literal, NoReturn, Self

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults
from statsmodels.base.wrapper import ResultsWrapper

from .._data.formula.environment import Environment, capture
from .._data.panel import Panel
from .._data.scenario import in_sample
from .._errors import EstimationWarning, check_choice, warn
from .._inference.bootstrap import BootstrapResults, Statistic, bootstrap, unmoved_by_signs
from .._inference.clustering import read_clustering
from .._numerics.accuracy import Accuracy
from .._reduced_form.bootstrap_samples import bootstrap_sample, wild_sample
from .._typing import Array, ColumnsLike, WeightsLike
from .after_fit import AfterFit
from .covariance_choice import CovarianceChoice, choose_covariance
from .estimation import P, S
from .linear_tests import LinearTests
from .model_tests import ModelTests
from .refit import refit
from .saving import archive
from .summaries import Summaries

_HOLDS_NEIGHBOURS = (
    "One sign for a group of entities leaves the products of neighbours within it as they are, so "
    "the draws vary too little in whatever depends on a spatial coefficient, such as impacts. For "
    "those, use the entities as groups, or the clustered standard errors."
)


class SpatialPanelResults(
    Summaries,
    LinearTests,
    ModelTests,
    AfterFit,
    LikelihoodModelResults,
    ResultsWrapper,
    Generic[P, S],
):
    """Labelled estimates, tests and summaries.

    It is its own statsmodels wrapper: table makers look for a `ResultsWrapper`, but the usual
    separate one would label residuals by position.
    """

    # Whether the model's own bootstrap keeps each entity's innovations together.
    _redraws_entities = False
    # How a wild sample's fit differs from this one.
    _wild_options: ClassVar[dict[str, Any]] = {}
    _problem: P
    _solution: S
    _solvers: Iterable[object] = ()

    __getattribute__ = object.__getattribute__
    __dir__ = object.__dir__

    def __init__(self, model: LikelihoodModel, problem: P, solution: S) -> None:
        self._problem, self._solution, self._panel = problem, solution, problem.panel
        self._names = pd.Index(problem.names(solution.method))
        super().__init__(model, pd.Series(solution.params.copy(), index=self._names))
        self.method, self.cov_type = solution.method, solution.cov_type
        self.converged = solution.converged
        self.use_t, self.cov_kwds = solution.use_t, {"description": self._description}
        self.mle_retvals = {"converged": solution.converged, "iterations": solution.iterations}

    def _working(self, repeats: float = 0.0) -> AbstractContextManager[Accuracy]:
        return self._problem.working(self._solution.traces, repeats)

    # What each model supplies.

    def _with_covariance(self, choice: CovarianceChoice) -> S:
        raise NotImplementedError

    @property
    def _flips_signs(self) -> bool:
        """Whether the bootstrap only changes the innovations' signs."""
        return False

    # Estimates.

    @property
    def _results(self) -> "SpatialPanelResults":
        return self

    @cached_property
    def bse(self) -> pd.Series:
        """Standard errors; NaN for an estimate on its bound."""
        errors = np.sqrt(self._covariance.variances())
        return pd.Series(np.where(self._solution.at_bound, np.nan, errors), index=self._names)

    # Fit.

    @property
    def df_resid(self) -> int:
        return self.nobs - self.df_model

    @property
    def df_resid_inference(self) -> int:
        """The degrees of freedom of tests under ``use_t``: one less than the clusters, if any."""
        return self._solution.clustering.df if self._solution.clustering else self.df_resid

    @property
    def _df(self) -> int | None:
        return self.df_resid_inference if self.use_t else None

    @property
    def rsquared_within(self) -> float:
        """The squared correlation of the response and its reduced-form prediction, both less their
        entity means, and any other effects that the model has."""
        panel = self._panel
        if panel.system is not None or len(panel.periods) < 2:
            raise AttributeError("rsquared_within needs one response, and several periods.")
        predicted = self._predict(in_sample(panel), "reduced", None, errors=False).predicted_mean
        both = np.dstack([panel.y, panel.to_grid(predicted.to_numpy())])
        effects = self._kind_of_effects
        y, fitted = panel.without_effects(
            both, effects if effects in ("time", "both") else "entity"
        ).T
        explained = fitted @ fitted
        return (
            float((y @ fitted) ** 2 / (y @ y * explained)) if explained > 1e-20 * (y @ y) else 0.0
        )

    @property
    def resid(self) -> pd.Series:
        """The estimated innovations, for the rows used, under the data's own index."""
        return self._panel.to_series(self._innovations, "resid")

    @property
    def fittedvalues(self) -> pd.Series:
        """The response less `resid`."""
        return self._panel.to_series(self._panel.y - self._innovations, "fittedvalues")

    def refit(self, w: WeightsLike = None, *, eval_env: Environment = None, **options: Any) -> Self:
        """Fit the same specification to the same rows, with other weights or options.

        Parameters
        ----------
        w : weights, optional
            They are standardised as the fit's were, and also serve in ``slag``.
        eval_env : int or patsy.EvalEnvironment, optional
            As in `predict`.
        **options
            Any of the model's or of its ``fit``, such as ``spatial="error"``, ``w_ids=`` or
            ``cov_type=``; or another ``formula``. All others stay as they are.
        """
        changes = options if w is None else options | {"w": w}
        other: Self = refit(
            self.model, self._problem, self._solution, changes, capture(eval_env, 1)
        )
        return other

    # Other covariances.

    def get_robustcov_results(
        self, cov_type: str = "cluster", use_t: bool | None = None, **cov_kwds: Any
    ) -> Self:
        """The same estimates with another covariance. This result stays as it is.

        Parameters
        ----------
        cov_type : {"cluster", "driscoll-kraay", "conley"}, or one of the model's own
        use_t : bool, optional
            Use the t and F distributions. By default, for those three.
        groups : optional
            For "cluster": a column, a Series by row or by entity, or a list of two, which may
            include the time column. By default the entity.
        maxlags : int, optional
            For "driscoll-kraay". By default ``4 * (T / 100) ** (2 / 9)``, rounded down.
        coords, cutoff, kernel
            For "conley": two columns (longitude, latitude), a frame of them by entity, or a
            GeoSeries; the distance in km; and "bartlett" (the default) or "uniform".
        use_correction : bool
            False leaves out the small-sample factor.
        """
        choice = choose_covariance(self._problem, cov_type, cov_kwds, use_t)
        with self._working() as accuracy:
            solution = self._with_covariance(choice)
            solution = replace(solution, probes=max(solution.probes, accuracy.probes))
            other: Self = self.__class__(self.model, self._problem, solution)
            other._solvers = self._solvers
            other.bse  # noqa: B018  (any failure belongs here, not to a later summary)
        for message in other._covariance_cautions():
            warn(message, EstimationWarning)
        return other

    def bootstrap(
        self,
        replications: int = 999,
        *,
        statistic: Statistic = None,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool = False,
        kind: Literal["residual", "wild"] = "residual",
        groups: ColumnsLike = None,
    ) -> BootstrapResults:
        """Refit to samples rebuilt from redrawn innovations, which keeps the spatial dependence.

        Parameters
        ----------
        replications : int
        statistic : callable, optional
            Takes a fit and returns what to bootstrap instead of its parameters: a number, an array,
            a Series, or estimates, as in ``lambda r: r.impacts()``.
        seed, n_jobs, progress
            As in `monte_carlo`. The draws do not depend on `n_jobs`.
        kind : {"residual", "wild"}
            The model's own way to redraw; or one sign for all the innovations of a cluster, which
            keeps their variances and their correlation.
        groups : optional
            The clusters of "wild", as in `get_robustcov_results`. By default the fit's, or else the
            entities.
        """
        check_choice("kind", kind, ("residual", "wild"))
        if kind == "wild":
            codes = self._wild_groups(groups)
            redraw, unvaried = partial(self._wild_refit, codes), unmoved_by_signs(codes)
            if statistic is not None and self._is_spatial and "spatial_" in unvaried:
                warn(_HOLDS_NEIGHBOURS, EstimationWarning)
        elif groups is not None:
            raise ValueError('groups is for kind="wild".')
        else:
            redraw, unvaried = partial(self._refit), ("sigma2",) * self._flips_signs
            if self._solution.clustering and not self._redraws_entities:
                message = "This bootstrap takes the innovations to be independent, and the fit's"
                warn(
                    f"{message} covariance does not. {self._independence_remedy}", EstimationWarning
                )
        runs = {"replications": replications, "seed": seed, "n_jobs": n_jobs, "progress": progress}
        return bootstrap(self, redraw, statistic, unvaried, **runs)

    def _bootstrap_sample(self, rng: np.random.Generator) -> Panel:
        return bootstrap_sample(self._reduced_form, rng)

    def _refit(self, rng: np.random.Generator) -> Callable[[], Self]:
        pose = partial(self.model.__class__, self._bootstrap_sample(rng), None, None)
        return lambda: pose(**self._problem.options).fit(**self._solution.fit_options)

    @property
    def _independence_remedy(self) -> str:
        clustering = self._solution.clustering
        is_open = clustering is not None and clustering.groups_entities
        return 'Use kind="wild".' if is_open else "Use the fit's own intervals."

    def _wild_groups(self, groups: ColumnsLike) -> Array:
        clustering = self._solution.clustering
        if groups is not None or clustering is None:
            clustering = read_clustering(self._panel, "cluster", {"groups": groups})
        if not clustering.groups_entities:
            raise ValueError(
                "The wild bootstrap gives one sign to all the periods of an entity, or of a group "
                "of entities. Name such a grouping with groups=."
            )
        return clustering.groups[0][:, 0]

    def _wild_refit(self, codes: Array, rng: np.random.Generator) -> Callable[[], Self]:
        sample = wild_sample(self._reduced_form, codes, rng)
        pose = partial(self.model.__class__, sample, None, None, **self._problem.options)
        return lambda: pose().fit(**self._solution.fit_options | self._wild_options)

    # Saving.

    def save(self, fname: archive.File, remove_data: bool = False) -> None:
        """Write the result, with the data it used, for `spreg_panel.load`."""
        if remove_data:
            self.remove_data()
        archive.write(self, fname)

    @classmethod
    def load(cls, fname: archive.File) -> Any:
        """The same as `spreg_panel.load`."""
        return archive.load(fname)

    def __reduce__(self) -> tuple[object, ...]:
        return archive.load, (
            archive.pack(self._problem, replace(self._solution, use_t=bool(self.use_t))),
        )

    # statsmodels' versions of these would misread a spatial panel.

    def remove_data(self) -> NoReturn:
        raise NotImplementedError("The tests and summaries need the data, so it cannot be removed.")

    def t_test_pairwise(self, *args: object, **kwargs: object) -> NoReturn:
        raise NotImplementedError("Pairwise tests are not available. Use t_test('a = b').")


def announced(results: SpatialPanelResults, accuracy: Accuracy) -> SpatialPanelResults:
    """After warning of anything wrong with them. They hold on to the fit's solvers."""
    results._solvers = accuracy.kept  # noqa: SLF001
    results.bse  # noqa: B018  (any failure belongs to the fit, not to a later summary)
    for message, category in results._warnings():  # noqa: SLF001
        warn(message, category)
    return results


def problem_of(results: SpatialPanelResults[P, S]) -> P:
    """The one way in for the package's functions that take a fit, such as plots."""
    return results._problem  # noqa: SLF001


def solution_of(results: SpatialPanelResults[P, S]) -> S:
    return results._solution  # noqa: SLF001


def likelihood_basis(results: SpatialPanelResults) -> Any:
    """The kind of likelihood and a digest of the responses; None without a likelihood."""
    return results._likelihood_basis_
