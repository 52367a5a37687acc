"""Direct, indirect and total effects of a fit's variables, averaged over its periods."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
import patsy

from .._data.handmade_lags import lags_of_regressors
from .._data.lag_operators import LagOperator, split_operators
from .._data.marginal import At, Derivatives, Marginal, marginal_variables
from .._errors import EstimationWarning, IdentificationError, check_choice, quoted, warn
from .._typing import Array
from .impact_sums import Impacts, RegressorDerivative, Regressors
from .reduced_form import PeriodWeights, ReducedForm
from .stability import largest_root

Variables: TypeAlias = str | Sequence[str] | None
_KINDS = ("direct", "indirect", "total")


class ImpactTable:
    """`notes` say which variables were left out, and why."""

    def __init__(
        self,
        reduced_form: ReducedForm,
        terms: Variables,
        horizon: str,
        at: At = None,
        environment: patsy.EvalEnvironment = None,
    ) -> None:
        check_choice("horizon", horizon, ("short", "long"))
        self._reduced_form, self._horizon = reduced_form, horizon
        self._periods = reduced_form.impact_periods
        self._suffixes = [""] if self._periods is None else [f"[{t}]" for t in self._periods]
        self.notes = lags_of_regressors(reduced_form.panel)
        for note in self.notes:
            warn(note, EstimationWarning)
        self._marginal = {} if at is None else self._marginal_derivatives(at, terms, environment)
        self._variables = self._choose([terms] if isinstance(terms, str) else terms)

    def _marginal_derivatives(
        self, at: At, terms: Variables, environment: patsy.EvalEnvironment
    ) -> dict[str, Derivatives]:
        panel, lags = self._reduced_form.panel, self._reduced_form.lags
        single = {lag.column for own in (lags.own, *lags.by_variable.values()) for lag in own}
        skipped = {term.name for term in panel.terms if term.start in single}
        variables = marginal_variables(panel, skipped) if panel.formula else {}
        marginal = Marginal(panel, at, self._horizon == "long", environment)
        values = ", ".join(f"{k} = {v}" for k, v in at.items()) if isinstance(at, Mapping) else ""
        self.notes.append(
            "Marginal impacts, averaged over the sample's values"
            + f", with {values}" * bool(values)
            + "."
        )
        wanted = variables if terms is None else [terms] if isinstance(terms, str) else terms
        found = {
            name: marginal.derivatives(variables[name]) for name in wanted if name in variables
        }
        return {name: each for name, each in found.items() if each.is_moved.any()}

    def _weight(self, operator: LagOperator) -> float:
        """The part of a lasting unit change that reaches the regressor by the horizon."""
        weights = operator.over_time
        return float(weights[0] if self._horizon == "short" else weights.sum())

    def _choose(self, terms: Sequence[str] | None) -> dict[str, list[LagOperator]]:
        lags = self._reduced_form.lags
        acting = {x: [c for c in own if self._weight(c)] for x, own in lags.by_variable.items()}
        reasons = {x: f"{x} has no single effect: {why}." for x, why in self._left_out().items()}
        advice = (
            "" if self._marginal else ' For marginal impacts, pass at="average" or at={"z": value}.'
        )
        if terms is None and reasons and (any(acting.values()) or self._marginal):
            warn(
                f"Left out of the impacts. {' '.join(reasons.values())}{advice}", EstimationWarning
            )
        other = "long" if self._horizon == "short" else "short"
        for name in (name for name, operators in acting.items() if not operators):
            reasons[name] = f'{name} has no {self._horizon}-run effect: see horizon="{other}".'
        acting = {name: [] for name in self._marginal} | {
            name: operators
            for name, operators in acting.items()
            if operators and name not in self._marginal
        }
        if terms is None:
            self.notes += reasons.values()
            if not acting:
                cause = " ".join(reasons.values()) or "The model has no regressor to change."
                raise IdentificationError(
                    f"There are no impacts. {cause}{advice * bool(lags.without_effect)} To see the "
                    "effect of a particular change, compare two calls of predict()."
                )
            return acting
        for term in terms or [""]:
            if term not in acting:
                known = f"{term!r} is not among the variables, which are {quoted(acting, 12)}."
                raise ValueError(reasons[term] + advice if term in reasons else known)
        return {term: acting[term] for term in terms}

    def _left_out(self) -> dict[str, str]:
        """The variables with no single effect, less terms that marginal impacts cover."""
        panel = self._reduced_form.panel
        moved = {j for each in self._marginal.values() for j in np.flatnonzero(each.is_moved)}
        terms = (term for term in panel.terms if moved & set(range(term.start, term.stop)))
        covered = {split_operators(term, panel.y_name)[0] for term in terms} | set(self._marginal)
        return {
            x: why for x, why in self._reduced_form.lags.without_effect.items() if x not in covered
        }

    def _regressors(self, operators: list[LagOperator], weights: PeriodWeights) -> Regressors:
        return [
            RegressorDerivative(lag.column, self._weight(lag), weights.matrix_of(lag), lag.networks)
            for lag in operators
        ]

    def _moved(self, name: str, periods: list[int], weights: PeriodWeights) -> Regressors:
        matrices = self._marginal[name].matrices(periods, weights.matrices)
        return [RegressorDerivative(j, 1.0, matrix, (name, j)) for j, matrix in matrices.items()]

    def _spells(self) -> Iterator[tuple[int, Array, Impacts, list[Regressors]]]:
        """For each distinct equation: its table position, and each entity's periods in it."""
        reduced_form = self._reduced_form
        pairs = list(reduced_form.in_sample.values())
        for weights, equation in {id(pair): pair for pair in pairs}.values():
            feedback: Regressors = []
            if self._horizon == "long":
                dynamics = reduced_form.dynamics(weights, equation, "A long run")
                if (root := largest_root(equation.lag, dynamics)) >= 1:
                    raise IdentificationError(
                        f"There is no long run: the fitted dynamics are not stable (their largest "
                        f"root is {root:.3f}). Use the short run, or difference the data."
                    )
                feedback = self._regressors(reduced_form.lags.own, weights)
            spell = sum(pair[0] is weights for pair in pairs) * weights.present
            periods = [t for t, pair in enumerate(pairs) if pair[0] is weights]
            variables = [
                self._regressors(own, weights) if own else self._moved(name, periods, weights)
                for name, own in self._variables.items()
            ]
            position = 0 if self._periods is None else weights.period
            yield position, spell, Impacts(equation, weights.present, feedback), variables

    def averages(self) -> tuple[pd.Series, Array]:
        """The impacts, and their derivatives (impacts, parameters).

        Direct is tr(inv(A) S) / n, total is 1' inv(A) S 1 / n, and indirect is their difference.
        """
        size = len(self._reduced_form.params)
        sums = np.zeros((2, len(self._variables), len(self._suffixes), 1 + size))
        counts = np.zeros((len(self._suffixes), 1))
        for position, spell, impacts, variables in self._spells():
            counts[position] += spell.sum()
            for j, regressors in enumerate(variables):
                sums[:, j, position] += spell.max() * np.column_stack(impacts.sums(regressors))
        direct, total = sums / counts
        # Without spillovers the two differ by rounding alone.
        indirect = np.where(np.abs(total - direct) > 1e-13 * np.abs(total), total - direct, 0.0)
        rows = np.concatenate([direct, indirect, total]).reshape(-1, 1 + size)
        labels = [f"[{name}]{suffix}" for name in self._variables for suffix in self._suffixes]
        names = [kind + label for kind in _KINDS for label in labels]
        return pd.Series(rows[:, 0], names), rows[:, 1:]

    def by_entity(self) -> pd.DataFrame:
        entities = self._reduced_form.panel.entities
        sums = np.zeros((len(entities), len(self._variables), len(self._suffixes), 3))
        counts = np.zeros((len(entities), 1, len(self._suffixes), 1))
        for position, spell, impacts, variables in self._spells():
            counts[:, 0, position, 0] += spell
            sums[:, :, position] += spell[:, None, None] * impacts.by_entity(variables)
        names = [name + suffix for name in self._variables for suffix in self._suffixes]
        index = pd.MultiIndex.from_product([entities, names], names=[entities.name, "variable"])
        means = sums / np.where(counts > 0, counts, np.nan)
        return pd.DataFrame(means.reshape(-1, 3), index, ["direct", "spill_in", "spill_out"])
