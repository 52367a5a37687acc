"""The statsmodels model that every spatial panel model extends."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, ClassVar, Generic, NoReturn, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import LikelihoodModel

from .._data.formula.environment import Environment, capture
from .._data.formula.sources import FormulaSource
from .._data.panel import Panel
from .._errors import check_choice, first_few
from .._numerics.accuracy import Traces
from .._progress import progress
from .._typing import Array, ColumnsLike, Standardize, WeightsLike
from .covariance_choice import CovarianceChoice, CovKwds, choose_covariance
from .estimation import P, PanelProblem, PanelSolution
from .results import SpatialPanelResults, announced
from .saving.archive import READERS
from .saving.labels import State
from .saving.solution import restore_solution


class SpatialPanelModel(LikelihoodModel, Generic[P]):
    """Holds a checked problem, and gives statsmodels what it looks for."""

    _results_class: ClassVar[type[SpatialPanelResults]]
    _solution_class: ClassVar[type[PanelSolution]]
    # Only a model whose saved options need migrating names its own.
    _problem_class: ClassVar[type[PanelProblem]] = PanelProblem  # type: ignore[type-abstract]

    def __init__(self, problem: P, check: Callable[[P], None]) -> None:
        """`check` raises, with the cause and a remedy, if the problem cannot be estimated."""
        self._problem, panel = problem, problem.panel
        with problem.working("auto"):
            check(problem)
        self.formula = panel.formula
        super().__init__(panel.to_rows(panel.y), None)
        # Set afterwards, to skip statsmodels' own passes over the regressors.
        self.exog = self.data.exog = panel.to_rows(panel.x) if panel.x_names else None
        self.data.ynames, self.data.xnames = panel.y_name, list(panel.x_names)
        self.data.param_names = problem.names()
        self.k_constant = self.data.k_constant = int(panel.has_constant)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "_results_class" in vars(cls):
            READERS[cls.__name__] = cls._restore

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        w: WeightsLike,
        *,
        entity: Hashable = None,
        time: Hashable = None,
        w_ids: Sequence[Hashable] | None = None,
        standardize: Standardize = None,
        subset: ColumnsLike = None,
        eval_env: Environment = 0,
        **options: Any,
    ) -> Self:
        """Specify the model from a formula, a long data frame and spatial weights.

        Parameters
        ----------
        formula : str
            A patsy formula, which may also use ``slag(x)`` or ``slag(x, "name")``,
            ``lag(x, k=1)`` and ``diff(x)``.
        data : pandas.DataFrame
            A row per entity and period, in any order.
        w : weights
            A libpysal ``W`` or ``Graph``, a square labelled DataFrame, the path of a file of
            weights, a dense or sparse matrix, a `TimeVarying`, or a dict of these by name.
        entity, time : str, optional
            Columns or index levels. By default a two-level index is read as (entity, time).
        w_ids : sequence, optional
            The entity of each row of `w`, in the matrix's order. Replaces its own ids.
        standardize : {None, "row", "spectral"}
            Use the weights as given, scale each row to sum to one, or divide by the largest
            eigenvalue.
        subset : array_like, optional
            The rows to use, as for ``data.loc``. Lags are taken within them.
        eval_env : int or patsy.EvalEnvironment
            Where to look up names that are not columns: 0 is the caller, -1 is nowhere.
        **options
            The model's own options.
        """
        source = FormulaSource(data, entity, time, subset, formula, capture(eval_env, 1))
        build: Callable[..., Self] = cls
        return build(source, None, w, w_ids=w_ids, standardize=standardize, **options)

    @classmethod
    def _restore(
        cls, panel: Panel, options: State, saved: State, version: int
    ) -> SpatialPanelResults:
        if version < cls._problem_class.saved_format:
            options = cls._problem_class.migrated(options)
        build: Callable[..., Self] = cls
        model: Self = build(panel, None, None, **options)
        solution = restore_solution(cls.__name__, cls._solution_class, saved)
        return cls._results_class(model, model._problem, solution)

    def _choice(self, cov_type: str, cov_kwds: CovKwds, use_t: bool | None) -> CovarianceChoice:
        return choose_covariance(self._problem, cov_type, cov_kwds, use_t)

    def _fitted(self, traces: Traces, disp: bool, solve: Callable[[], PanelSolution]) -> Any:
        """The results, of the model's own class, after warning of anything wrong with them."""
        check_choice("traces", traces, ("auto", "exact"))
        self._problem.require_room()
        with progress() if disp else nullcontext(), self._problem.working(traces) as accuracy:
            solution = replace(solve(), traces=traces, probes=accuracy.probes)
            return announced(self._results_class(self, self._problem, solution), accuracy)

    # statsmodels declares these. A model that has them replaces them.

    def loglike(self, params: ArrayLike) -> float:
        """The log-likelihood, if the model has one."""
        self._lacks("log-likelihood")

    def score(self, params: ArrayLike) -> Array:
        """The gradient of `loglike`, if the model has one."""
        self._lacks("score")

    def hessian(self, params: ArrayLike) -> Array:
        """The derivative of `score`, if the model has one."""
        self._lacks("Hessian")

    def information(self, params: ArrayLike) -> Array:
        """The observed information: minus `hessian`."""
        return -self.hessian(params)

    def predict(self, *args: object, **kwargs: object) -> NoReturn:
        """Not available: see the result's ``predict``."""
        raise NotImplementedError("Predictions need the estimated effects. Use fit().predict().")

    def _lacks(self, what: str) -> NoReturn:
        raise NotImplementedError(
            f"{type(self).__name__} offers no {what}. For the estimates' covariance, use "
            "fit().cov_params()."
        )

    def _as_params(self, params: ArrayLike, role: str = "params") -> Array:
        """A parameter vector in the model's order. A Series is matched by name."""
        names = self.data.param_names
        if isinstance(params, pd.Series) and not isinstance(params.index, pd.RangeIndex):
            if lacking := [name for name in names if name not in params.index]:
                raise ValueError(f"{role} has no value for {first_few(lacking)}.")
            params = params[names]
        values = np.array(params, dtype=float)
        if values.shape != (len(names),) or not np.isfinite(values).all():
            raise ValueError(f"{role} must be {len(names)} finite numbers: {first_few(names)}.")
        return values

    def _with_variance(self, params: ArrayLike) -> Array:
        """`_as_params` for a vector that ends in sigma2."""
        values = self._as_params(params)
        if values[-1] <= 0:
            raise ValueError("sigma2 must be positive.")
        return values
