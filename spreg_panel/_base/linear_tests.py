"""statsmodels' methods for the covariance and for linear hypotheses, on labelled estimates."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from .._data.panel import Panel
from .._errors import check_choice, first_few
from .._inference.covariance import Covariance
from .._inference.wald import Contrasts, Hypothesis
from .._numerics.dense import selection
from .._report.estimates import positions_of
from .._typing import Array, Matrix
from .estimation import PanelSolution


class LinearTests:
    """Part of `SpatialPanelResults`."""

    _solution: PanelSolution
    _panel: Panel
    _names: pd.Index
    _covariance: Any
    df_resid_inference: Any
    use_t: Any

    def _term_positions(self) -> dict[str, Array]:
        """The parameters that `wald_test_terms` tests together."""
        return self._positions_among(list(self._names))

    def cov_params(
        self,
        r_matrix: ArrayLike | None = None,
        column: ArrayLike | None = None,
        scale: None = None,
        cov_p: ArrayLike | None = None,
        other: ArrayLike | None = None,
    ) -> Any:
        """The covariance matrix, with zeros for estimates on a bound.

        The arguments are statsmodels'; `column` may also hold parameter names.
        """
        covariance = self._contrasts(cov_p).covariance
        if scale is not None or (column is not None and r_matrix is not None):
            raise ValueError("Give r_matrix or column, not both; scale does not apply here.")
        if r_matrix is not None:
            first = np.atleast_2d(r_matrix)
            second = first if other is None else np.atleast_2d(other)
            return covariance.of(np.vstack([first, second])).dense()[: len(first), len(first) :]
        if column is None:
            return pd.DataFrame(covariance.dense(), self._names, self._names)
        positions = positions_of(column, self._names)
        block = covariance.of(selection(positions, len(self._names))).dense()
        names = self._names[positions]
        return float(block[0, 0]) if np.ndim(column) == 0 else pd.DataFrame(block, names, names)

    def _contrasts(self, cov_p: ArrayLike | None = None) -> Contrasts:
        covariance = self._covariance if cov_p is None else Covariance(np.asarray(cov_p, float))
        params, at_bound = self._solution.params, self._solution.at_bound
        df, use_t = self.df_resid_inference, bool(self.use_t)
        clusters = None if self._solution.clustering is None or cov_p is not None else df + 1
        return Contrasts(list(self._names), params, covariance, at_bound, df, use_t, clusters)

    def t_test(
        self, r_matrix: Hypothesis, cov_p: ArrayLike | None = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test each of some linear hypotheses, given as text or as in statsmodels."""
        contrasts = self._contrasts(cov_p)
        return contrasts.t_test(
            *contrasts.parse(r_matrix), contrasts.use_t if use_t is None else use_t
        )

    def wald_test(
        self,
        r_matrix: Hypothesis,
        cov_p: ArrayLike | None = None,
        *,
        use_f: bool | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test linear hypotheses jointly, given as text or as in statsmodels."""
        contrasts = self._contrasts(cov_p)
        weights, targets = contrasts.parse(r_matrix)
        df, chi2 = len(weights), contrasts.chi2(weights, targets)
        statistic = chi2 if scalar else np.array([[chi2]])
        if contrasts.use_t if use_f is None else use_f:
            return ContrastResults(F=statistic / df, df_denom=contrasts.df_resid, df_num=df)
        return ContrastResults(
            chi2=statistic, df_denom=df, statistic=statistic, distribution="chi2", distargs=(df,)
        )

    def f_test(self, r_matrix: Hypothesis, cov_p: ArrayLike | None = None) -> ContrastResults:
        """`wald_test` in its F form."""
        return self.wald_test(r_matrix, cov_p, use_f=True)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Hypothesis]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """For each term, test that all its coefficients are zero, those on a bound aside.

        The arguments are statsmodels'. The table always holds scalars.
        """
        contrasts, terms = self._contrasts(), self._term_positions()
        groups = [(k, v) for k, v in terms.items() if len(v) > 1 or not skip_single]
        for part in combine_terms or []:
            if not (matching := [positions for name, positions in terms.items() if part in name]):
                raise ValueError(
                    f"No term contains {part!r}. The terms are {first_few(terms, 20)}."
                )
            groups.append((part, np.concatenate(matching)))
        tests: list[tuple[str, Matrix, Array | float]] = [
            (name, selection(free, len(self._names)), 0.0)
            for name, positions in groups
            if (free := positions[~self._solution.at_bound[positions]]).size
        ]
        tests += [(name, *contrasts.parse(given)) for name, given in extra_constraints or []]
        outcomes = [contrasts.joint_test(name, "", weights, q) for name, weights, q in tests]
        rows = [(test.statistic, test.pvalue, test.df) for test in outcomes]
        columns = ["statistic", "pvalue", "df_constraint"]
        table = pd.DataFrame(rows, [test.name for test in outcomes], columns)
        if contrasts.use_t:
            return WaldTestResults(None, "F", None, table=table.assign(df_denom=contrasts.df_resid))
        return WaldTestResults(None, "chi2", None, table=table)

    def _positions_among(self, names: list[str]) -> dict[str, Array]:
        """For each term, where it is among names that start with the regressors'."""
        terms = {term.name: np.arange(term.start, term.stop) for term in self._panel.terms}
        for position in range(len(self._panel.x_names), len(names)):
            stem = re.split(r"[\[.]", names[position])[0]
            if not stem.startswith("sigma2"):
                terms[stem] = np.append(terms.get(stem, []), position).astype(int)
        return terms

    @staticmethod
    def _chosen_terms(
        terms: str | Sequence[str] | None, default: Sequence[str], valid: Sequence[str]
    ) -> list[str]:
        chosen = [terms] if isinstance(terms, str) else list(default if terms is None else terms)
        for term in chosen or [""]:
            check_choice("terms", term, valid)
        return list(dict.fromkeys(chosen))
