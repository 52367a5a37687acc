"""Impulse responses and variance decompositions, with their bands."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from scipy import special
from scipy.stats import qmc

from ..._base.results import SpatialPanelResults, problem_of, solution_of
from ..._data.index.ids import as_index, locate
from ..._errors import PanelDataError, check_choice, check_fraction, check_integer, quoted
from ..._inference.covariance import Covariance, delta_errors
from ..._inference.hypothesis import critical_value
from ..._report import figures
from ..._report.estimates import degrees_of_freedom
from ..._typing import Array, Axes
from .dynamics import moving_average
from .problem import Problem
from .solution import Solution, profile_of

Results: TypeAlias = SpatialPanelResults[Problem, Solution]
Bands: TypeAlias = Literal["delta", "simulation", "profile"] | None
_FEW_PERIODS, _DRAWS = 4, 2048


class _Derived:
    def __init__(self, results: Results, periods: int) -> None:
        check_integer("periods", periods, 1)
        self.periods, self.names = int(periods), problem_of(results).variables
        self._results, self._params = results, results.params.to_numpy(copy=True)

    def _responses(self, params: Array, orth: bool, cumulative: bool = False) -> Array:
        """(periods + 1, m, m): the moving average matrices, times chol(Omega_epsilon) if `orth`."""
        check_choice("orth", orth, (False, True))
        check_choice("cumulative", cumulative, (False, True))
        coefs, _, omega = problem_of(self._results).unpack(params)
        responses = moving_average(coefs, self.periods)
        responses = responses @ np.linalg.cholesky(omega) if orth else responses
        return responses.cumsum(axis=0) if cumulative else responses

    def _errors(self, function: Callable[[Array], Array]) -> Array:
        root = Covariance(self._results.cov_params().to_numpy()).root()
        return delta_errors(function, self._params, root)

    def _bands(
        self, function: Callable[[Array], Array], index: pd.Index, alpha: float, bands: Bands
    ) -> pd.DataFrame:
        check_fraction("alpha", alpha)
        check_choice("bands", bands, (None, "delta", "simulation", "profile"))
        effect, error = function(self._params).ravel(), self._errors(function).ravel()
        critical = critical_value(alpha, degrees_of_freedom(self._results))
        lower, upper = effect - critical * error, effect + critical * error
        if (bands or self._default_bands) == "simulation":
            draws = self._draws(critical / critical_value(alpha, None))
            values = np.array([function(params).ravel() for params in draws])
            lower, upper = np.quantile(values, [alpha / 2, 1 - alpha / 2], axis=0)
        elif bands == "profile":
            problem = problem_of(self._results)
            with problem.working(solution_of(self._results).traces):
                profile = profile_of(problem, solution_of(self._results))
                lower, upper = profile.limits(function, critical)
        columns = {"effect": effect, "std_err": error, "ci_lower": lower, "ci_upper": upper}
        return pd.DataFrame(columns, index)

    @property
    def _default_bands(self) -> str:
        """With a free Psi and few periods, Phi is so imprecise that its powers are skewed."""
        problem = problem_of(self._results)
        is_free = problem.initial == "free" and self._results.method.endswith("qml")
        return "simulation" if is_free and problem.n_periods <= _FEW_PERIODS else "delta"

    def _draws(self, spread: float) -> list[Array]:
        """Of the parameters, from their normal law with `spread` times its standard deviations."""
        problem = problem_of(self._results)
        root = Covariance(self._results.cov_params().to_numpy()).root()
        # Quasi-random points give the quantiles more exactly than random ones.
        points = qmc.Sobol(root.shape[1], seed=0).random(_DRAWS)
        draws = self._params + spread * special.ndtri(points) @ root.T
        parts = (problem.unpack(params) for params in draws)
        return [
            params
            for params, (_, lam, omega) in zip(draws, parts)
            if np.linalg.eigvalsh(omega)[0] > 0 and problem.range.admits(lam)
        ]


class ImpulseResponses(_Derived):
    """How an entity's variables respond to its own disturbances, from `irf`.

    Arrays are (periods + 1, response, impulse), as in statsmodels. Orthogonalised impulses are one
    standard deviation, by the Cholesky factor of ``sigma_u`` in the order of the formula.

    Attributes
    ----------
    irfs, orth_irfs, cum_effects, orth_cum_effects : numpy.ndarray
    periods : int
    names : list of str

    Examples
    --------
    >>> import spreg_panel as sp
    >>> sample = sp.simulate.panel_var(200, 6, seed=0)
    >>> model = sp.SpatialPanelVAR.from_formula(
    ...     "y1 + y2 ~ 1", sample.data, sample.w, entity="entity", time="time"
    ... )
    >>> model.fit().irf(4).irfs[2].round(2).tolist()
    [[0.25, 0.18], [0.22, 0.21]]
    """

    def __init__(self, results: Results, periods: int) -> None:
        super().__init__(results, periods)
        self.irfs, self.orth_irfs = (self._responses(self._params, orth) for orth in (False, True))
        self.cum_effects, self.orth_cum_effects = self.irfs.cumsum(0), self.orth_irfs.cumsum(0)

    def stderr(self, orth: bool = False) -> Array:
        """Standard errors of the responses."""
        return self._errors(lambda params: self._responses(params, orth))

    def cum_effect_stderr(self, orth: bool = False) -> Array:
        """Standard errors of the cumulative responses."""
        return self._errors(lambda params: self._responses(params, orth, True))

    def summary_frame(
        self, orth: bool = False, cumulative: bool = False, alpha: float = 0.05, bands: Bands = None
    ) -> pd.DataFrame:
        """By step, response and impulse: effect, std_err, ci_lower, ci_upper.

        Parameters
        ----------
        orth, cumulative : bool
        alpha : float
        bands : {"delta", "simulation", "profile"}, optional
            A multiple of the standard error on each side; quantiles over seeded draws of the
            parameters, which allow for skewness; or the range over the likelihood ratio's region,
            as in ``profile_conf_int``. The default is "simulation" for a likelihood with
            ``initial="free"`` and up to four periods after the first, and otherwise "delta".
        """
        levels = [range(self.periods + 1), self.names, self.names]
        index = pd.MultiIndex.from_product(levels, names=["step", "response", "impulse"])
        responses = partial(self._responses, orth=orth, cumulative=cumulative)
        return self._bands(responses, index, alpha, bands)

    def spread(
        self,
        entity: Hashable,
        impulse: str | None = None,
        orth: bool = False,
        cumulative: bool = False,
        alpha: float = 0.05,
        bands: Bands = None,
    ) -> pd.DataFrame:
        """How an innovation in one entity reaches all entities, through the spatial filter.

        Parameters
        ----------
        entity : label
        impulse : str, optional
            The variable that is shocked; by default the first.
        orth, cumulative, alpha, bands
            As in `summary_frame`. The bands are "delta" by default, or "simulation", which solves
            the filter for each draw.

        Returns
        -------
        pandas.DataFrame
            By step, entity and response, with the columns of `summary_frame`.
        """
        check_choice("impulse", impulse, (None, *self.names))
        check_choice("orth", orth, (False, True))
        check_choice("bands", bands, (None, "delta", "simulation"))
        problem = problem_of(self._results)
        entities = problem.panel.entities
        if (source := locate(as_index([entity]), entities)[0]) < 0:
            known = quoted(entities)
            raise PanelDataError(f"{entity!r} is not among the entities, which are {known}.")
        unit = np.eye(1, problem.n, source)[0]

        def paths(params: Array) -> Array:
            _, lam, omega = problem.unpack(params)
            shock = np.linalg.cholesky(omega) if orth else np.eye(problem.m)
            reach = np.array([weights.at(lam).solve(unit) for weights in problem.filters])
            first = reach[problem.group].T * shock[:, self.names.index(impulse or self.names[0])]
            return first @ self._responses(params, False, cumulative).transpose(0, 2, 1)

        levels = [range(self.periods + 1), entities, self.names]
        index = pd.MultiIndex.from_product(levels, names=["step", entities.name, "response"])
        return self._bands(paths, index, alpha, bands or "delta")

    def plot(
        self,
        orth: bool = False,
        *,
        impulse: str | None = None,
        response: str | None = None,
        cumulative: bool = False,
        alpha: float = 0.05,
        bands: Bands = None,
        ax: Axes = None,
    ) -> Axes:
        """Draw the responses with their bands, a panel for each pair of variables.

        Parameters
        ----------
        orth, cumulative, alpha, bands
            As in `summary_frame`.
        impulse, response : str, optional
            Draw only these.
        ax : matplotlib Axes, or an array of them with one per panel, optional

        Returns
        -------
        The Axes, or with several panels an array of them (responses, impulses).
        """
        check_choice("impulse", impulse, (None, *self.names))
        check_choice("response", response, (None, *self.names))
        rows, columns = ([name] if name else self.names for name in (response, impulse))
        frame = self.summary_frame(orth, cumulative, alpha, bands)
        return figures.response_panels(frame, rows, columns, ax)

    def plot_cum_effects(self, orth: bool = False, **options: Any) -> Axes:
        """`plot` for the cumulative responses."""
        return self.plot(orth, cumulative=True, **options)


class VarianceDecomposition(_Derived):
    """The share of each orthogonalised innovation in the forecast error variance, from `fevd`.

    Attributes
    ----------
    decomp : numpy.ndarray, (response, periods, impulse)
        As in statsmodels.
    periods : int
    names : list of str

    Examples
    --------
    >>> import spreg_panel as sp
    >>> sample = sp.simulate.panel_var(200, 6, seed=0)
    >>> model = sp.SpatialPanelVAR.from_formula(
    ...     "y1 + y2 ~ 1", sample.data, sample.w, entity="entity", time="time"
    ... )
    >>> model.fit().fevd(4).summary().loc["y1", 4].round(2).to_dict()
    {'y1': 0.94, 'y2': 0.06}
    """

    def __init__(self, results: Results, periods: int) -> None:
        super().__init__(results, periods)
        self.decomp = self._shares(self._params)

    def _shares(self, params: Array) -> Array:
        """(m, periods, m): the cumulative squared orthogonal responses, as shares of their sum."""
        variances = (self._responses(params, True)[:-1] ** 2).cumsum(axis=0).transpose(1, 0, 2)
        return variances / variances.sum(axis=2, keepdims=True)

    def summary_frame(self, alpha: float = 0.05, bands: Bands = None) -> pd.DataFrame:
        """By response, steps ahead and impulse: share, std_err, ci_lower, ci_upper.

        `bands` is as for `ImpulseResponses.summary_frame`.
        """
        levels = [self.names, range(1, self.periods + 1), self.names]
        index = pd.MultiIndex.from_product(levels, names=["response", "step", "impulse"])
        frame = self._bands(self._shares, index, alpha, bands).clip(0, 1)
        return frame.rename(columns={"effect": "share"})

    def summary(self) -> pd.DataFrame:
        """The shares, with a column per impulse."""
        levels = [self.names, range(1, self.periods + 1)]
        index = pd.MultiIndex.from_product(levels, names=["response", "step"])
        return pd.DataFrame(self.decomp.reshape(len(index), -1), index, self.names)

    def plot(self, *, ax: Axes = None) -> Axes:
        """Draw the shares as stacked bars. `ax`, and what is returned, has an Axes per variable."""
        return figures.share_panels(self.summary(), ax)

    def __repr__(self) -> str:
        return self.summary().round(4).to_string()
