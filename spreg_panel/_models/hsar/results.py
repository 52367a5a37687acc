"""What an HSAR fit adds to the shared results."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from ..._base.covariance_choice import CovarianceChoice, chosen
from ..._base.results import SpatialPanelResults
from ..._data.formula.environment import Environment
from ..._data.marginal import At
from ..._data.scenario import Scenario
from ..._data.weights.network import Network
from ..._errors import EstimationWarning, IdentificationError, check_choice, count, first_few, warn
from ..._inference.covariance import Covariance
from ..._inference.hypothesis import HypothesisTest, critical_value
from ..._inference.serial_correlation import SerialTest
from ..._inference.wald import Contrasts
from ..._reduced_form.prediction import Predicts, TimeEffects
from ..._report.estimates import BIASED_MEANS, NOT_CONVERGED, ROBUST_TO, Column, Estimates
from ..._report.tables import Table, coefficient_cells, number
from ..._typing import Array, ColumnsLike
from . import mean_group, own_periods
from .entity_table import EntityTable
from .information import Curvature
from .moran import moran
from .prediction import EntrantsGiven
from .problem import Problem
from .reduced_form import HeterogeneousReducedForm
from .regressions import Regressions
from .serial_correlation import residual_serial_test
from .solution import Solution

_MEAN_GROUP = "correlation within entities"


class HSARResults(SpatialPanelResults[Problem, Solution]):
    """A fitted `HSAR` model.

    ``params`` is flat, with names such as ``x[Ohio]`` and ``spatial_lag[Ohio]``.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> sample = sp.simulate.hsar(10, 200, spatial_lag=0.4, seed=0)
    >>> result = sp.HSAR.from_formula("y ~ x", sample.data, sample.w).fit()
    >>> result.mean_group().params.round(2).to_dict()
    {'Intercept': 1.12, 'x': 0.45, 'spatial_lag': 0.38}
    >>> round(float(result.test_homogeneity().pvalue), 2)
    0.54
    """

    _title = "Heterogeneous Spatial Autoregression"
    _robust_to: ClassVar[dict[str, str]] = {"robust": "non-normality", "analytic": "non-normality"}
    _cov_notes: ClassVar[dict[str, str]] = {
        "robust": "Individual standard errors: a sandwich, robust to non-normal errors but not to "
        "serial correlation.",
        "nonrobust": "Individual standard errors: the inverse Hessian, which assumes normal errors "
        "of constant variance within each entity.",
        "analytic": "Individual standard errors: analytic, robust to skewness and kurtosis that "
        "are the same for all entities.",
    }

    @property
    def _system(self) -> Regressions:
        return self._problem.regressions

    @cached_property
    def _curvature(self) -> Curvature:
        return self._solution.curvature or Curvature(self._system, self._solution.params)

    @cached_property
    def _table(self) -> EntityTable:
        return EntityTable.of(self._system, self._panel.x_names)

    @cached_property
    def _covariance(self) -> Covariance:
        own_periods.require_clusters(self._system, self._solution.clustering, self._names)
        free = ~self._solution.at_bound[self._system.psi_index]
        covariance = self._curvature.covariance(self.cov_type, free, self._solution.clustering)
        if covariance is None and not self.converged:
            # Away from a maximum the Hessian need not be definite; its expectation is.
            covariance = self._curvature.covariance("analytic", free)
        if covariance is None:
            raise IdentificationError(
                "The likelihood is flat at its maximum, so there are no standard errors. Add a "
                "regressor, or pool entities with lag_groups=."
            )
        return covariance

    @property
    def _innovations(self) -> Array:
        return np.where(self._panel.present, self._curvature.residuals.T, np.nan)

    def _contrasts(self, cov_p: ArrayLike | None = None) -> Contrasts:
        contrasts = super()._contrasts(cov_p)
        if self._system.is_balanced or cov_p is not None:
            return contrasts
        counts = own_periods.independent_terms(self._system, self._solution.clustering)
        return own_periods.OwnContrasts(**vars(contrasts), counts=counts)

    def _covariance_cautions(self) -> list[str]:
        own = own_periods.cautions(self._system, self._solution.clustering, self._names)
        if self.cov_type not in ("analytic", "nonrobust"):
            own += own_periods.leverage_cautions(self._system, self._names)
        return super()._covariance_cautions() + own

    def _entity_frame(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values, index=self._panel.entities, columns=list(self._table.columns))

    @property
    def entity_params(self) -> pd.DataFrame:
        """The estimates with a row per entity; NaN where an island has no coefficient.

        With ``per_link=True``, ``spatial_lag`` is the sum over the entity's links.
        """
        return self._entity_frame(self._table.values(self._solution.params))

    @property
    def entity_bse(self) -> pd.DataFrame:
        """The standard errors of `entity_params`; NaN for an estimate on its bound."""
        errors = self._table.fold(np.sqrt(self._covariance.of(self._table.cells).variances()))
        return self._entity_frame(np.where(self._cells_at_bound, np.nan, errors))

    @cached_property
    def _cells_at_bound(self) -> Array:
        """(n, columns): which entries of `entity_params` are on the bound."""
        return self._table.values(self._solution.at_bound.astype(float)) > 0

    @property
    def at_bound(self) -> list[Hashable]:
        """The entities with a spatial coefficient on its bound."""
        return self._panel.entities[self._cells_at_bound.any(axis=1)].tolist()

    def mean_group(
        self, by: ColumnsLike = None, jackknife: bool = False, drop_at_bound: bool = True
    ) -> Any:
        """Average the entities' coefficients (section 4).

        Parameters
        ----------
        by : str, or mapping by entity, optional
            A column that groups the entities.
        jackknife : bool
            Remove the bias of order 1/T by the half-panel jackknife. In an unbalanced panel, each
            entity's own periods are halved.
        drop_at_bound : bool
            Leave out the entities in `at_bound`, as the paper's Table 3 does.

        Returns
        -------
        Estimates, or with `by` a dict of them by group.
            Standard errors come from the spread over entities (equations 57 and 59).
        """
        check_choice("jackknife", jackknife, (False, True))
        check_choice("drop_at_bound", drop_at_bound, (False, True))
        members: dict[Hashable, Array] = {None: np.ones(len(self._panel.entities), dtype=bool)}
        if by is not None:
            groups = self._panel.labels(by, "by")
            members = {g: groups.codes == i for i, g in enumerate(groups.categories.tolist())}
        means = {g: self._average(m, jackknife, drop_at_bound, g) for g, m in members.items()}
        if small := [
            "the panel" if by is None else g for g, e in means.items() if e.bse.isna().any()
        ]:
            warn(
                f"Too few entities are left in {first_few(small)} for a mean group standard error. "
                "Merge small groups, or pass drop_at_bound=False.",
                EstimationWarning,
            )
        return means[None] if by is None else means

    @cached_property
    def _jackknifed(self) -> Array:
        with self._working():
            return mean_group.jackknife(self._problem, self._solution)

    def _average(self, members: Array, jackknife: bool, drop: bool, group: Hashable) -> Estimates:
        """Equation 52 over the `members` (n,), without those on the bound if `drop`."""
        table = self._table
        dropped = members & self._cells_at_bound.any(axis=1) & drop
        used = members & ~dropped
        values = table.values(self._jackknifed if jackknife else self._solution.params)[used, :-1]
        means, covariance = mean_group.mean_group(values)
        notes = [self._mean_group_note(dropped.sum())]
        if self._problem.lag_groups is not None and used.any():
            # Shared coefficients have no spread to learn from: use the fit's own covariance.
            k = len(self._panel.x_names)
            counts = np.maximum((~np.isnan(values[:, k:])).sum(axis=0), 1)
            weights = np.array([used @ table.column(name) for name in table.columns[k:-1]])
            block = self._covariance.of(weights / counts[:, None]).dense()
            covariance[k:], covariance[:, k:] = 0.0, 0.0
            covariance[k:, k:] = np.where(block.diagonal() > 0, block, np.nan)
        notes += [BIASED_MEANS] * (self._panel.has_response_lag and not jackknife)
        if not self.converged:
            notes.insert(0, NOT_CONVERGED)
        lengths = self._system.lengths[used if used.any() else members]
        facts = {
            "Dep. Variable": self._panel.y_name,
            "Jackknife": "half-panel" if jackknife else "no",
            "No. Entities": str(used.sum()),
            "No. Periods": " to ".join(map(str, dict.fromkeys([lengths.min(), lengths.max()]))),
        }
        title = "Mean group estimates" + ("" if group is None else f": {group}")
        params = pd.Series(means, index=list(table.columns[:-1]))
        return Estimates(params, covariance, used.sum(), title, facts, notes, robust_to=_MEAN_GROUP)

    def _cautions(self) -> list[str]:
        messages = [
            "The likelihood has many maxima, and no two fresh starts reached the best one found, "
            "so there may be a higher one. Raise starts=."
        ] * (not self._solution.is_exhaustive)
        if (rival := self._solution.rival) is None:
            return messages
        index = self._system.psi_index
        gaps = np.abs(rival - self._solution.params[index]) * self._system.terms.weight_norms
        j = int(gaps.argmax())
        return [
            *messages,
            f"The likelihood has a second maximum, with {self._names[index[j]]} = {rival[j]:.3g} "
            f"instead of {self.params.iloc[index[j]]:.3g}, that the data cannot rule out. The "
            "standard errors do not allow for it. Coefficients that cover several neighbours, or "
            "that groups share (lag_groups=), are better identified.",
        ]

    def _mean_group_note(self, dropped: int) -> str:
        note = "Mean group standard errors come from the spread over entities"
        if self._problem.lag_groups is not None:
            note += "; for spatial coefficients shared by groups, from the fit's covariance"
        left_out = f" The means leave out {count(dropped, 'entity')} on the bound."
        return note + "." + left_out * bool(dropped)

    def test_homogeneity(self, terms: str | Sequence[str] | None = None) -> HypothesisTest:
        """Wald test that a coefficient is the same for all entities.

        It uses the analytic covariance whatever the fit's ``cov_type``, since the sandwich cannot
        test more restrictions than there are periods.

        Parameters
        ----------
        terms : str or list of str, optional
            Columns of `entity_params` to test jointly. By default the spatial coefficients.
        """
        system, table = self._system, self._table
        terms = self._chosen_terms(terms, system.terms.family_names, table.columns[:-1])
        blocks = [table.distinct(term) for term in terms]
        differences = sparse.csr_array(sparse.vstack([rows[1:] - rows[:-1] for rows in blocks]))
        if not differences.shape[0]:
            raise ValueError("There is only one such coefficient, so there is nothing to test.")
        # Estimates on the bound stay in, with their variance: they are the strongest evidence.
        covariance = self._curvature.analytic(*self._curvature.unrestricted_inverse)
        # The mean of a squared t-ratio under the maximum likelihood variance is T / (T - K - 2).
        spare = system.lengths - system.in_use.sum(axis=1).mean() - 2
        if (short := spare <= 0).any():
            remedy = f" Leave out {first_few(self._panel.entities[short])}." * (not short.all())
            raise IdentificationError(
                f"There are too few periods for a test of homogeneity.{remedy}"
            )
        inflation = system.by_parameter(system.lengths) / system.by_parameter(spare)
        covariance = covariance.of(sparse.diags_array(np.sqrt(inflation), format="csr"))
        none_fixed = np.zeros(system.n_params, dtype=bool)
        contrasts = Contrasts(list(self._names), self._solution.params, covariance, none_fixed, 0)
        statistic = contrasts.chi2(differences)
        if self._solution.clustering:
            message = (
                "The test of homogeneity assumes no serial correlation, whatever the cov_type."
            )
            warn(f"{message} With it, the test rejects too often.", EstimationWarning)
        null = f"all entities have the same {', '.join(terms)}"
        return HypothesisTest("Wald test of homogeneity", null, statistic, differences.shape[0])

    @cached_property
    def _reduced_form(self) -> HeterogeneousReducedForm:
        return HeterogeneousReducedForm(self._problem, self._solution.params)

    def _predictor(self, scenario: Scenario, root: Array, time_effects: TimeEffects) -> Predicts:
        return EntrantsGiven(self._reduced_form, scenario, root, time_effects)

    def _moran(self, network: Network) -> tuple[float, float]:
        spells, purpose = self._system.terms.spells, "After HSAR, the Moran test"
        matrices = [network.during(spell.periods).only_matrix(purpose) for spell in spells]
        return moran(self._curvature, matrices, self._solution.clustering)

    def _with_covariance(self, choice: CovarianceChoice) -> Solution:
        return replace(chosen(self._solution, choice), curvature=self._curvature)

    def _serial_test(self) -> SerialTest:
        return residual_serial_test(self._curvature, self._panel.is_dynamic)

    def _heteroskedasticity_test(self) -> NoReturn:
        raise IdentificationError(
            "HSAR gives each entity its own variance, and its default standard errors let that "
            "change over time, so there is no assumption to test. See entity_params['sigma2']."
        )

    def _wild_groups(self, groups: ColumnsLike) -> NoReturn:
        raise ValueError(
            "One sign for all of an entity's errors leaves its own coefficients as they are. Use "
            'bootstrap(), or with serial correlation cov_type="driscoll-kraay".'
        )

    def _table_column_(self, name: str) -> Column:
        column = super()._table_column_(name)
        cautions = column.cautions + [f"{name}: {BIASED_MEANS}"] * self._panel.has_response_lag
        return column._replace(facts=column.facts | {ROBUST_TO: _MEAN_GROUP}, cautions=cautions)

    def _table_impacts_(
        self, at: At, environment: Environment
    ) -> tuple[dict[str, Estimates], list[str]]:
        found, notes = super()._table_impacts_(at, environment)
        own = f"the impacts have the fit's own standard errors, robust to {self._robustness}."
        return found, notes + [own] * bool(found)

    def _term_positions(self) -> dict[str, Array]:
        columns = {t.name: self._panel.x_names[t.start : t.stop] for t in self._panel.terms}
        columns |= {name: (name,) for name in self._system.terms.family_names}
        return {
            term: np.unique(np.concatenate([self._table.column(name).indices for name in names]))
            for term, names in columns.items()
        }

    @property
    def _kind_of_effects(self) -> str:
        return "entity" if self._panel.has_constant else "none"

    def _headline(self) -> Estimates:
        return self._average(np.ones(len(self._panel.entities), dtype=bool), False, True, None)

    def _tables(self, alpha: float) -> list[Table]:
        means = self._headline()
        title = f"Mean group estimates ({count(means.nobs, 'entity')})"
        tables: list[Table] = [(title, coefficient_cells(means.params, means.bse, alpha, None))]
        if self._problem.lag_groups is not None and len(self._system.psi_index) <= 30:
            index = self._system.psi_index
            cells = coefficient_cells(
                self.params.iloc[index], self.bse.iloc[index], alpha, self._df
            )
            tables.append(("Spatial coefficients by group", cells))
        return [*tables, ("Spread of the individual estimates", self._quantile_table(alpha))]

    def _quantile_table(self, alpha: float) -> pd.DataFrame:
        params = self.entity_params
        table = params.quantile([0, 0.25, 0.5, 0.75, 1]).T.map(number)
        table.columns = ["min", "25%", "median", "75%", "max"]
        z = (params / self.entity_bse).abs().iloc[:, :-1]
        significant = (z > critical_value(alpha, self._df)).sum().astype(str)
        table[f"p<{alpha:g}"] = significant + "/" + z.count().astype(str)
        return table.fillna("")

    def _notes(self) -> list[str]:
        limits = self._problem.bound / self._system.terms.weight_norms
        if np.ptp(limits) <= 1e-5 * limits[0]:
            admissible = f"[-{limits[0]:.4g}, {limits[0]:.4g}]"
        else:
            extremes = f"from +/-{limits.min():.4g} to +/-{limits.max():.4g}"
            admissible = f"+/-{self._problem.bound:g} over the entity's row sum: {extremes}"
        notes = [self._mean_group_note(len(self.at_bound))]
        notes += [BIASED_MEANS] * self._panel.has_response_lag
        if n_starts := self._solution.n_starts:
            notes.append(f"The best maximum from {n_starts + 1} starts; starts= sets more.")
        notes.append(f"Admissible range of each spatial coefficient: {admissible}.")
        if self._system.terms.suits_sparse:
            notes.append(
                "Standard errors may leave out distant feedback, which moves them by under 0.1%."
            )
        if self._problem.per_link:
            notes.append("spatial_lag is the sum of an entity's links; params holds each link.")
        return notes
