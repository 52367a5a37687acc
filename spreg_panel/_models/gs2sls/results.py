"""What a GS2SLS fit adds to the shared results."""

from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from ..._base.covariance_choice import CovarianceChoice
from ..._base.results import SpatialPanelResults
from ..._data.model_weights import unstable_lag_message
from ..._data.weights.network import Network
from ..._errors import EstimationWarning, check_choice, count, first_few, warn
from ..._inference.heteroskedasticity import heteroskedasticity_test
from ..._inference.hypothesis import HypothesisTest
from ..._inference.serial_correlation import SerialTest, static_test
from ..._inference.wald import hotelling_df
from ..._numerics.dense import selection
from ..._typing import Array
from .problem import Problem
from .reduced_form import PeriodReducedForm
from .solution import Solution, estimation_errors, innovations, moran, with_covariance


class GS2SLSResults(SpatialPanelResults[Problem, Solution]):
    """A fitted `GS2SLS` model. With ``time``, ``params`` has names such as ``x[1970]``.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> sample = sp.simulate.cross_sections(200, 3, seed=0)
    >>> result = sp.GS2SLS.from_formula(sample.formula, sample.data, sample.w).fit()
    >>> result.period_params["spatial_lag"].round(2).tolist()
    [0.48, 0.37, 0.46]
    """

    _title = "Generalized Spatial Two-Stage Least Squares"
    _robust_to: ClassVar[dict[str, str]] = {"robust": "correlation within entities"}
    _redraws_entities = True
    _cov_notes: ClassVar[dict[str, str]] = {
        "robust": "Standard errors: a sandwich over entities, robust to non-normal and "
        "heteroskedastic errors.",
        "nonrobust": "Standard errors assume a constant variance, and for the spatial error and "
        "sigma2 also normality.",
    }
    _weak_reason = "a first-stage F statistic below 10"

    def _by_period(self, values: pd.Series) -> pd.DataFrame:
        table = values.to_numpy()[self._problem.positions].T
        return pd.DataFrame(table, self._panel.periods, self._problem.stems)

    @property
    def period_params(self) -> pd.DataFrame:
        """The estimates with a row per period."""
        return self._by_period(self.params)

    @property
    def period_bse(self) -> pd.DataFrame:
        """The standard errors of `period_params`."""
        return self._by_period(self.bse)

    @property
    def _innovations(self) -> Array:
        errors = innovations(self._problem, self._solution.params)
        return np.where(self._panel.present, errors, np.nan)

    @property
    def _flips_signs(self) -> bool:
        return self._reduced_form.flips_signs

    def test_homogeneity(
        self, terms: str | Sequence[str] | None = None, *, use_correction: bool | None = None
    ) -> HypothesisTest:
        """Wald test that the coefficients are the same in all periods.

        It allows an entity's errors to be correlated over time.

        Parameters
        ----------
        terms : str or list of str, optional
            Columns of `period_params` to test jointly. By default all but ``sigma2``.
        use_correction : bool, optional
            Let the p-value allow for the noise in a sandwich over entities, as it does by default.
            False gives the plain Wald test, which rejects too often.
        """
        check_choice("use_correction", use_correction, (None, False, True))
        if len(self._problem.sections) < 2:
            raise ValueError("This test compares periods. Fit two or more, with time=.")
        stems = self._problem.stems
        names = self._chosen_terms(terms, stems[:-1], stems)
        rows = self._problem.positions[[stems.index(name) for name in names]]
        later = selection(rows[:, 1:].ravel(), len(self._names))
        earlier = selection(rows[:, :-1].ravel(), len(self._names))
        restrictions, n = later.shape[0], int(self._panel.present.sum(axis=1).min())
        solution, clustering = self._solution, self._solution.clustering
        by_entity = self.cov_type == "robust" or bool(clustering and not clustering.joins_entities)
        corrects = by_entity and (
            solution.corrects_tests if use_correction is None else use_correction
        )
        if (corrects or self.cov_type == "robust") and restrictions > n / (5 if corrects else 20):
            warn(
                f"A test of {restrictions} restrictions on {n} entities rejects too often. Test "
                "fewer terms or periods.",
                EstimationWarning,
            )
        null = f"all periods have the same {first_few(names, 8)}"
        name, changes = "Wald test of equal coefficients", later - earlier
        if not corrects:
            return self._contrasts().joint_test(name, null, changes)
        statistic = self._contrasts().chi2(changes)
        with self._working():
            errors = estimation_errors(self._problem, solution).combined(changes.toarray())
            covariance = self._covariance.of(changes).dense()
            df = hotelling_df(errors, covariance, self._problem.used.sum())
        return HypothesisTest(name, null, statistic, restrictions, hotelling_df=df)

    @cached_property
    def _reduced_form(self) -> PeriodReducedForm:
        return PeriodReducedForm(self._problem, self._solution)

    def _moran(self, network: Network) -> tuple[float, float]:
        return moran(self._problem, self._solution, network)

    def _term_positions(self) -> dict[str, Array]:
        terms = self._positions_among(self._problem.stems)
        return {name: self._problem.positions[rows].ravel() for name, rows in terms.items()}

    def _with_covariance(self, choice: CovarianceChoice) -> Solution:
        return with_covariance(self._problem, self._solution, choice)

    def _serial_test(self) -> SerialTest:
        return static_test(self._innovations.T, has_effects=False)

    def _heteroskedasticity_test(self) -> HypothesisTest:
        return heteroskedasticity_test(self._panel, self._innovations.T[:, :, None], False)

    @property
    def _relies_on_no_serial_correlation(self) -> bool:
        return False

    @property
    def _has_quadratic_moments(self) -> bool:
        return bool(self._problem.weights.errors)

    @property
    def _takes_start(self) -> bool:
        return False

    def _lagged(self) -> list[int]:
        # A new period has no coefficients, which is said before any rows are asked for.
        return self._reduced_form.positions(-1).tolist()

    def _facts(self) -> dict[str, str]:
        facts = super()._facts() | {"Method": self.method, "Spatial": self._problem.spatial}
        facts["No. Entities"] = str(self._problem.used.sum())
        if not self._panel.has_time:
            del facts["No. Periods"], facts["No. Entities"]
        return facts

    def _notes(self) -> list[str]:
        panel, notes = self._panel, []
        if widths := [s.basis.shape[1] for s in self._problem.sections if s.basis is not None]:
            sources = ", ".join(["the exogenous regressors", *panel.roles.source_names])
            lags = f" and their spatial lags up to power {self._problem.powers}"
            sources += lags * bool(self._problem.weights.lags)
            fewest = f"{min(widths)} to " * (min(widths) < max(widths))
            notes.append(f"{fewest}{count(max(widths), 'independent instrument')}: {sources}.")
        if not panel.present.all() and panel.has_time:
            sizes = panel.present.sum(axis=1)
            notes.append(f"Each period has {sizes.min():,} to {sizes.max():,} entities.")
        if panel.roles.endogenous.any():
            endogenous = np.array(panel.x_names)[panel.roles.endogenous]
            notes.append(f"Endogenous: {first_few(endogenous, 20)}.")
        elif panel.roles.source_names:
            notes.append("No regressor is endogenous: instruments= serves only the spatial lag.")
        if self._problem.weights.errors and self.method == "classic":
            notes.append('spatial_error needs a constant variance; see method="heteroskedastic".')
        specifications = [section.network.specification for section in self._problem.sections]
        return notes + self._problem.weights.range_notes(specifications)

    def _cautions(self) -> list[str]:
        problem, panel = self._problem, self._panel
        lags = self._solution.params[problem.positions[problem.k :][: len(problem.weights.lags)]].T
        weights = [section.network.specification.lag for section in problem.sections]
        outside = [not w.admits(coefficients) for w, coefficients in zip(weights, lags)]
        where = f" in {first_few(panel.periods[outside])}" if panel.has_time else ""
        return [unstable_lag_message(where)] * any(outside)
