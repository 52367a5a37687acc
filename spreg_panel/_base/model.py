"""The statsmodels model that every spatial panel model extends."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import patsy
from statsmodels.base.model import LikelihoodModel

from .._errors import PanelDataError, check_fraction, check_integer, first_few
from .._panel.build import Rules, build_panel
from .._panel.formula import capture
from .._panel.panel import Panel
from .._panel.sources import ArraySource, FormulaSource
from .._typing import Array
from .fit import Fit


class SpatialPanelModel(LikelihoodModel):
    """Turns the caller's input into a `Panel`, and gives statsmodels what it looks for."""

    # The model's name in saved files; it stays the same if the class moves.
    _saved_as: ClassVar[str]

    def __init__(
        self,
        endog: Any,
        exog: Any,
        w: Any,
        entity: Any,
        time: Any,
        w_ids: Any,
        standardize: str | None,
        rules: Rules,
        w_error: Any = None,
    ) -> None:
        if isinstance(endog, Panel):
            panel = endog
        else:
            source: FormulaSource | ArraySource
            if isinstance(endog, FormulaSource):
                source = replace(endog, lists=rules.lists)
            else:
                source = ArraySource(endog, exog, entity, time, rules.lists)
            panel = build_panel(source, w, w_error, w_ids, standardize, rules)
        self._panel = panel
        self.formula = panel.formula
        super().__init__(panel.to_rows(panel.y), None)
        # Set afterwards, to skip statsmodels' own passes over the regressors.
        self.exog = self.data.exog = panel.to_rows(panel.x) if panel.x_names else None
        self.data.ynames, self.data.xnames = panel.y_name, list(panel.x_names)
        ones = ((panel.x[:, :, j] == 1).all() for j in np.flatnonzero(panel.x[0, 0] == 1))
        self.k_constant = self.data.k_constant = int(any(ones))

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        w: Any,
        *,
        entity: Hashable = None,
        time: Hashable = None,
        w_ids: Sequence[Hashable] | None = None,
        standardize: str | None = None,
        subset: Any = None,
        eval_env: int | patsy.EvalEnvironment = 0,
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
            A libpysal ``W`` or ``Graph``, a square labelled DataFrame, the path of a GAL or GWT
            file, a dense or sparse matrix, a `TimeVarying`, or a dict of these by name.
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
        build: Any = cls
        return build(source, None, w, w_ids=w_ids, standardize=standardize, **options)

    def _name_parameters(self, after_slopes: list[str]) -> None:
        self._require_unused(after_slopes)
        self.data.param_names = [*self._panel.x_names, *after_slopes]

    def _names_under(self, method: str) -> list[str]:
        """The parameters that a method reports."""
        return self.data.param_names

    def _require_unused(self, names: Iterable[str]) -> None:
        if taken := set(self._panel.x_names) & set(names):
            raise PanelDataError(
                f"{first_few(taken)} is the name of a parameter. Rename the column."
            )

    def _options(self) -> dict[str, Any]:
        """Plain values with which `_restore` rebuilds this model from its panel."""
        raise NotImplementedError

    @classmethod
    def _restore(cls, panel: Panel, options: dict[str, Any]) -> "SpatialPanelModel":
        build: Any = cls
        return build(panel, None, None, **options)

    def _results(self, fit: Fit) -> Any:
        raise NotImplementedError

    def _as_params(self, params: Any, role: str = "params") -> Array:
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

    @staticmethod
    def _check_stopping_rule(maxiter: int, tol: float) -> None:
        check_integer("maxiter", maxiter, 0)
        check_fraction("tol", tol)
