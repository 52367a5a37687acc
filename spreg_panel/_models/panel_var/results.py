"""What a panel VAR fit adds to the shared results."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import ClassVar, NoReturn, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from ..._base.covariance_choice import CovarianceChoice
from ..._base.results import SpatialPanelResults
from ..._base.specification_tests import with_probe_note
from ..._data.panel import Panel
from ..._data.scenario import Scenario
from ..._data.weights.network import Network
from ..._errors import IdentificationError, check_choice, check_fraction, first_few, quoted
from ..._inference.clustered import entity_covariance
from ..._inference.heteroskedasticity import heteroskedasticity_test
from ..._inference.hypothesis import HypothesisTest, critical_value
from ..._inference.pairs import pooled_pairs
from ..._inference.residual_tests import (
    DEGENERATE,
    Correction,
    cross_dependence_test,
    moran_by_period,
    moran_test,
)
from ..._inference.serial_correlation import SerialTest
from ..._numerics.dense import selection
from ..._reduced_form.prediction import Predicts, TimeEffects
from ..._report.tables import Table, coefficient_cells
from ..._typing import Array, ColumnsLike, IdsLike, Standardize, WeightsLike
from .assumptions import random_effects_test
from .cautions import cautions
from .dynamics import by_lag, eigenvalues
from .moran import moran
from .problem import Problem
from .reduced_form import VectorPredictor
from .residuals import Residuals, redrawn_history, residuals_at
from .responses import ImpulseResponses, VarianceDecomposition
from .solution import (
    Solution,
    estimation_errors,
    likelihood_at,
    process_test,
    profile_of,
    with_covariance,
)

Equations: TypeAlias = str | int | Sequence[str | int]


class SpatialPanelVARResults(SpatialPanelResults[Problem, Solution]):
    """A fitted `SpatialPanelVAR` model.

    In ``params``, ``L1.b[a]`` is the coefficient on the first lag of b in the equation of a.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> sample = sp.simulate.panel_var(200, 6, seed=0)
    >>> model = sp.SpatialPanelVAR.from_formula(
    ...     "y1 + y2 ~ 1", sample.data, sample.w, entity="entity", time="time"
    ... )
    >>> results = model.fit()
    >>> results.coefs[0].round(2).tolist()
    [[0.44, 0.22], [0.26, 0.39]]
    >>> results.is_stable()
    True
    """

    _title = "Spatial Panel VAR"
    _robust_to: ClassVar[dict[str, str]] = {"robust": "unequal variances (slopes only)"}
    _redraws_entities = _corrects_cd = True
    _has_wild_bootstrap = False
    _cov_notes: ClassVar[dict[str, str]] = {
        "robust": "Standard errors: a sandwich over entities, robust to non-normal errors, with "
        "Windmeijer's correction for GMM.",
        "nonrobust": "Standard errors: for the likelihoods the inverse Hessian, which assumes "
        "normal errors; uncorrected for GMM's coefficients; with equal variances for those of IV.",
    }
    _weak_reason = (
        "a first-stage F below 10, or a standard error above half the coefficient's scale"
    )

    @cached_property
    def names(self) -> list[str]:
        """The variables."""
        return self._problem.variables

    @cached_property
    def neqs(self) -> int:
        """The number of variables."""
        return self._problem.m

    @cached_property
    def k_ar(self) -> int:
        """The number of lags."""
        return self._problem.lags

    @cached_property
    def _residuals(self) -> Residuals:
        return residuals_at(self._problem, self._solution.params)

    @property
    def coefs(self) -> Array:
        """(lags, m, m): the matrices Phi, with a row per equation."""
        return self._problem.unpack(self._solution.params)[0]

    @property
    def coefs_exog(self) -> pd.DataFrame:
        """The regressors' coefficients, with a row per equation."""
        values = self._solution.params[self._problem.positions[:, self.neqs * self.k_ar :]]
        return pd.DataFrame(values, self.names, list(self._panel.x_names))

    @property
    def sigma_u(self) -> pd.DataFrame:
        """The covariance of the innovations, Omega_epsilon."""
        return pd.DataFrame(self._problem.unpack(self._solution.params)[2], self.names, self.names)

    @property
    def sigma_entity(self) -> pd.DataFrame:
        """The covariance of the filtered effects, Omega_mu. It need not be positive definite."""
        within, between = self._residuals.variances
        return pd.DataFrame((between - within) / self._problem.n_periods, self.names, self.names)

    @property
    def entity_effects(self) -> pd.DataFrame:
        """Each entity's mean residual in each equation, which includes the intercept."""
        values = self._problem.fitted_effects(self._residuals.coefficients)[0]
        return pd.DataFrame(values, self._panel.entities, self.names)

    @property
    def time_effects(self) -> pd.DataFrame:
        """The periods' effects in each equation, which sum to zero."""
        if not self._problem.time_effects:
            raise AttributeError('There are no time effects. Use effects="both".')
        values = self._problem.fitted_effects(self._residuals.coefficients)[1]
        return pd.DataFrame(values, self._panel.periods, self.names)

    @property
    def roots(self) -> Array:
        """The roots of the lag polynomial; outside the unit circle if the VAR is stable."""
        values = eigenvalues(self.coefs)[::-1]
        return 1 / values[values != 0]

    def is_stable(self) -> bool:
        """Whether all eigenvalues of the companion matrix are inside the unit circle."""
        return bool(np.abs(eigenvalues(self.coefs)[0]) < 1)

    @property
    def _innovations(self) -> Array:
        """(periods, entities, m)."""
        return self._residuals.parts[0].transpose(1, 0, 2)

    @property
    def resid(self) -> pd.DataFrame:
        """The estimated innovations, a column per variable, under the data's own index."""
        return self._panel.to_frame(self._innovations, self.names)

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The responses less `resid`."""
        fitted = self._problem.y.transpose(1, 0, 2) - self._innovations
        return self._panel.to_frame(fitted, self.names)

    def irf(self, periods: int = 10) -> ImpulseResponses:
        """Impulse responses up to that many periods ahead."""
        return ImpulseResponses(self, periods)

    def fevd(self, periods: int = 10) -> VarianceDecomposition:
        """The forecast error variance decomposition, up to that many periods ahead."""
        return VarianceDecomposition(self, periods)

    def test_causality(
        self, caused: Equations, causing: Equations | None = None, kind: str = "wald"
    ) -> HypothesisTest:
        """Test that the lags of `causing` do not help to predict `caused`.

        Parameters
        ----------
        caused, causing : str or int, or lists of them
            By default, all the other variables are causing.
        kind : {"wald", "lr"}
            After a likelihood, "lr" is the ratio behind `profile_conf_int`.
        """
        check_choice("kind", kind, ("wald", "lr"))
        rows = self._variables(caused)
        others = [j for j in range(self.neqs) if j not in rows]
        columns = others if causing is None else self._variables(causing)
        if not columns or set(rows) & set(columns):
            raise ValueError(
                "Granger causality runs between different variables. Name some of each."
            )
        positions = by_lag(self._problem.positions, self.k_ar)[:, rows][:, :, columns].ravel()
        first, second = (", ".join(self.names[j] for j in side) for side in (columns, rows))
        null = f"{first} does not Granger-cause {second}"
        if kind == "lr":
            with self._working():
                ratio = profile_of(self._problem, self._solution).statistic(
                    positions, 0 * positions
                )
            name, df = "Granger causality likelihood ratio test", len(positions)
            statistic = ratio / df if self._df else ratio
            return HypothesisTest(name, null, statistic, df, df_denom=self._df)
        return self._contrasts().joint_test(
            "Granger causality Wald test", null, selection(positions, len(self._names))
        )

    def profile_conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals for the coefficients that invert the likelihood ratio, laid out as `conf_int`.

        They hold where the likelihood is far from quadratic: with a free initial variance, few
        periods and a root near one. They are robust to what the standard errors are.
        """
        check_fraction("alpha", alpha)
        size, critical = self._problem.positions.size, critical_value(alpha, self._df)
        with self._working():
            profile = profile_of(self._problem, self._solution)
            limits = profile.limits(lambda params: params[:size], critical)
        return pd.DataFrame(limits.T, self._names[:size])

    def _variables(self, given: Equations) -> list[int]:
        listed = given if isinstance(given, Sequence) and not isinstance(given, str) else [given]
        names = [self.names[v] if isinstance(v, int) and 0 <= v < self.neqs else v for v in listed]
        if not names or set(names) - set(self.names):
            known = quoted(self.names, 10)
            raise ValueError(f"{given!r} does not name variables of this VAR, which are {known}.")
        return [self.names.index(str(name)) for name in dict.fromkeys(names)]

    def test_overidentification(self) -> HypothesisTest:
        """Hansen's test that all of GMM's moment conditions hold."""
        if self._solution.overidentification is None:
            raise IdentificationError('Only method="gmm" has overidentifying restrictions.')
        return self._solution.overidentification.test()

    @property
    def initial_on_bound(self) -> bool:
        """Whether ``sigma2_initial`` less ``sigma2``, or a variance of the random effects, is
        singular. The standard errors then use the expected information, and leave it free."""
        return self._solution.initial_on_bound

    def test_spatial_process(self) -> HypothesisTest:
        """Test that what is constant over time follows the innovations' spatial process.

        After "qml" that is the first period's deviations, and if it fails ``spatial_error`` is
        biased. After the other methods it is the effects, which ``spatial_moments="all"`` and the
        standard error of ``sigma2_entity`` rest on. With random effects it is both.
        """
        if not self._problem.matrices:
            raise IdentificationError('This test needs spatial="error".')
        with self._working():
            return process_test(self._problem, self._solution)

    def test_random_effects(self) -> HypothesisTest:
        """Test that the effects are independent of the first period's deviations from them."""
        if not self._problem.random_effects:
            raise IdentificationError("This test needs random_effects=True.")
        with self._working():
            return random_effects_test(*likelihood_at(self._problem, self._solution))

    def test_moran(
        self, w: WeightsLike = None, *, w_ids: IdsLike = None, standardize: Standardize = None
    ) -> HypothesisTest:
        """Moran's I test on all equations together; ``by_equation`` has each one's.

        The arguments are as for the other models. By default each equation has its own weights.
        """
        networks = [self._problem.test_network(w, w_ids, standardize)] * self.neqs
        if w is None and len(self._problem.matrices) > 1:
            networks = [self._panel.networks[name] for name in self.names]
        matrices = [network.only_matrix("After a VAR, the Moran test") for network in networks]
        with self._working() as accuracy:
            errors = estimation_errors(self._problem, self._solution)
            moments, scores = moran(self._residuals, errors, matrices)
            is_clustered = self._solution.clustering is not None
            covariance = (
                entity_covariance(scores) if is_clustered else scores.sandwich(pooled_pairs)
            )
        shares, directions = np.linalg.eigh(covariance)
        # Estimating lambda uses up about one direction.
        kept = shares >= min(DEGENERATE, shares[-1])
        z = (moments @ directions)[kept] / np.sqrt(np.maximum(shares[kept], 1e-300))
        each = moments / np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
        if self.neqs == 1:
            test = moran_test(float(each[0]), shares[-1])
        else:
            test = moran_test(float(z @ z), shares[-1], len(z))
        periods, e = self._panel.periods, self._innovations
        tables = [moran_by_period(e[..., a], n, periods) for a, n in enumerate(networks)]
        by_period = pd.concat(tables, axis=1, keys=self.names)
        test = with_probe_note(test, accuracy)
        return replace(test, by_equation=self._by_equation(each), by_period=by_period)

    def _by_equation(self, z: ArrayLike) -> pd.DataFrame:
        return pd.DataFrame({"statistic": z, "pvalue": 2 * stats.norm.sf(np.abs(z))}, self.names)

    def _cd_test(self, network: Network | None, correction: Correction | None) -> HypothesisTest:
        """Jointly, on innovations made uncorrelated across the equations."""
        scaled = self._innovations / self._innovations.std(axis=(0, 1))
        values, vectors = np.linalg.eigh(np.tensordot(scaled, scaled, ((0, 1), (0, 1))))
        whitened = scaled @ (vectors / np.sqrt(values) @ vectors.T)
        entities, equations = self._panel.entities, range(self.neqs)
        plain, separate = (
            [
                cross_dependence_test(e[..., a], entities, "resid", network, correction)
                for a in equations
            ]
            for e in (scaled, whitened)
        )
        test = replace(plain[0], by_equation=self._by_equation([t.statistic for t in plain]))
        joint = sum(t.statistic**2 for t in separate)
        return test if self.neqs == 1 else replace(test, statistic=joint, df=self.neqs)

    @property
    def _reduced_form(self) -> NoReturn:
        raise IdentificationError(
            "A panel VAR has no spatial lag of the responses, and so no impacts. See irf(), and "
            "its spread() for how a shock reaches other entities."
        )

    def _bootstrap_sample(self, rng: np.random.Generator) -> Panel:
        assert self._panel.system is not None
        history = redrawn_history(self._residuals, rng).transpose(1, 0, 2)
        system = self._panel.system._replace(values=history)
        return replace(self._panel, y=history[self.k_ar :, :, 0], system=system)

    def _lagged(self) -> list[int]:
        return []

    def _predictor(self, scenario: Scenario, root: Array, time_effects: TimeEffects) -> Predicts:
        return VectorPredictor(self._problem, self._solution.params, scenario, root, time_effects)

    def _term_positions(self) -> dict[str, Array]:
        positions, lagged = self._problem.positions, self.neqs * self.k_ar
        terms = dict(zip(self._problem.regressor_names[:lagged], positions.T))
        for term in self._panel.terms:
            terms[term.name] = positions[:, lagged + term.start : lagged + term.stop].ravel()
        if self._problem.matrices:
            terms["spatial_error"] = np.array([positions.size])
        return terms

    def _tables(self, alpha: float) -> list[Table]:
        cells = coefficient_cells(self.params, self.bse, alpha, self._df)
        labels, positions = self._problem.regressor_names, self._problem.positions
        equations = [cells.iloc[rows].set_axis(labels) for rows in positions]
        titles = [f"Equation {name}" for name in self.names]
        return [*zip(titles, equations), ("Disturbances", cells.iloc[positions.size :])]

    def _with_covariance(self, choice: CovarianceChoice) -> Solution:
        return with_covariance(self._problem, self._solution, choice)

    def _serial_test(self) -> SerialTest:
        return self._residuals.serial_test(
            partial(estimation_errors, self._problem, self._solution)
        )

    def _heteroskedasticity_test(self) -> HypothesisTest:
        return heteroskedasticity_test(self._panel, self._residuals.scaled)

    @property
    def _takes_start(self) -> bool:
        return self._solution.method.endswith("qml")

    def _wild_groups(self, groups: ColumnsLike) -> NoReturn:
        raise ValueError(
            "A VAR's scores are products of an entity's own errors, which one sign for all of them "
            "leaves as they are. Use bootstrap(), which redraws whole entities."
        )

    def _facts(self) -> dict[str, str]:
        facts = super()._facts() | {
            "Dep. Variable": first_few(self.names, 3),
            "Spatial / Effects": f"{self._problem.spatial} / {self._problem.effects}",
            "Largest Root": f"{abs(eigenvalues(self.coefs)[0]):.4f}",
        }
        if self.method.endswith("qml"):
            facts["Initial Condition"] = self._problem.initial
        if self._problem.random_effects:
            facts["Entity Effects"] = "random"
        if self._solution.overidentification is not None:
            facts["Moments"] = f"{self._solution.n_moments}, {self._solution.moments}"
            facts |= self._solution.overidentification.facts()
        return facts

    @property
    def _likelihood_kind(self) -> tuple[object, ...]:
        return "vector", self._problem.effects, self._problem.random_effects, self._problem.lags

    def _notes(self) -> list[str]:
        notes = ["The VAR is not stable: shocks do not die out."] * (not self.is_stable())
        at_least = ", at least" * self._problem.range.has_costly_limits
        for lower, upper in self._problem.range.stated_limits:
            notes.append(f"Admissible range{at_least}: spatial_error ({lower:.4g}, {upper:.4g}).")
            if self.method != "qml":
                moments = self._solution.spatial_moments
                notes.append(f'spatial_error is from the "{moments}" spatial moments.')
        if self._problem.matrices and not self.method.endswith("qml"):
            notes.append(
                "The standard error of sigma2_entity assumes that the effects follow the "
                f"innovations' spatial process (p = {self.test_spatial_process().pvalue:.3f}). If "
                "they are smoother over space, it is too small."
            )
        if self._problem.random_effects:
            notes.append(
                "The effects (sigma2_level) are taken to be independent of the first period's "
                "deviations from them: see test_random_effects()."
            )
        return notes

    def _cautions(self) -> list[str]:
        return cautions(self._problem, self._solution)
