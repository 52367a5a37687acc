"""What an instrumental variables model estimates from, and the errors for what it cannot."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._base.estimation import PanelProblem
from ..._data.collinearity import require_not_absorbed
from ..._data.roles import EXOGENOUS
from ..._data.weights.network import as_operators, during
from ..._errors import DeficientDataError, IdentificationError, PanelDataError, count, first_few
from ..._numerics.dense import triangular_factor
from ..._processes.components import entities_first, stacked
from ..._processes.filters import multiply
from ..._typing import Array
from .factors import MOST_FACTORS, Count
from .instruments import InstrumentPlan, Instruments


@dataclass(frozen=True, eq=False)
class Problem(PanelProblem):
    model_name = "SpatialIV"
    saved_format = incomplete_format = 4
    spatial: str
    effects: str
    powers: int
    instrument_lags: int
    # In the instruments, and in the errors.
    factors: tuple[Count, Count]
    standardize_factors: bool

    def names(self, method: str | None = None) -> list[str]:
        return self.panel.names_with([*self.weights.names, "sigma2"])

    @property
    def has_factors(self) -> bool:
        return any(self.factors)

    @cached_property
    def present(self) -> Array:
        """(n, T)."""
        return entities_first(self.panel.present)

    @cached_property
    def scale(self) -> Array | None:
        """(n, T, 1): the roots of the sample weights, which then have a mean of one."""
        if (weights := self.panel.sample_weights) is None:
            return None
        return np.sqrt(entities_first(weights) / weights[self.panel.present].mean())[:, :, None]

    def within(self, values: Array) -> Array:
        """(n, T, columns), less the effects."""
        return self.absorber.remainder(stacked(values)).reshape(values.shape)

    @property
    def rank(self) -> int:
        """The observations, less the effects."""
        return int(self.present.sum()) - self.absorber.rank

    def raw_columns(self) -> Array:
        """(n, T, k + lags + 1): [X, Wy, y]."""
        panel, lags = self.panel, self.specification.lag.matrices
        y = linked = entities_first(np.nan_to_num(panel.y))[:, :, None]
        if panel.entrants is not None and lags:
            linked = y + entities_first(np.nan_to_num(panel.entrants))[:, :, None]
            among = panel.present | ~np.isnan(panel.entrants)
            lags = as_operators(
                [each.among(among) for each in during(panel.all_networks, panel.lost).values()]
            )
        return np.dstack([entities_first(panel.x), *(multiply(w, linked) for w in lags), y])

    @cached_property
    def _columns(self) -> tuple[Array, Array]:
        raw = self.raw_columns()
        return self.within(raw), np.sqrt(np.einsum("itk,itk->k", raw, raw))

    @property
    def columns(self) -> Array:
        """`raw_columns`, less the effects."""
        return self._columns[0]

    @property
    def lengths(self) -> Array:
        """The norms of `raw_columns`."""
        return self._columns[1]

    @property
    def is_instrumented(self) -> Array:
        """For each of X and Wy."""
        return np.append(
            self.panel.roles.of_regressors != EXOGENOUS, [True] * len(self.weights.lags)
        ).astype(bool)

    @property
    def plan(self) -> InstrumentPlan:
        return InstrumentPlan(
            self.panel,
            self.weights,
            self.within,
            self.instrument_lags,
            self.powers,
            self.factors[0],
            self.standardize_factors,
            self.effects == "entity" and not self.panel.absorbed,
        )

    @cached_property
    def instruments(self) -> Instruments:
        return self.plan.built()

    def design_notes(self) -> list[str]:
        """What to warn of before fitting."""
        roles, notes = self.panel.roles, self.singleton_notes()
        width = len(roles.source_names) // (self.instrument_lags + 1)
        listed = set(roles.source_names[:width]) - set(self.panel.x_names)
        if pruned := [name for name in self.instruments.redundant if name in listed]:
            notes.append(
                "Left out of the instruments, since the effects or the others span them: "
                f"{first_few(pruned)}."
            )
        if self.effects in ("entity", "both") and (roles.of_sources != EXOGENOUS).any():
            notes.append(
                "An instrument is a lag of the response or of an endogenous term. The entity "
                "effects correlate it with the error, which gives a bias of order 1/T. With few "
                "periods, use NetworkGMM."
            )
        return notes


def check(problem: Problem) -> None:
    panel, names = problem.panel, problem.names()[: problem.k + len(problem.weights.lags)]
    if not names:
        raise DeficientDataError("The model has no coefficient. Add a regressor.")
    if problem.has_factors:
        _check_factors(problem)
    if problem.rank <= len(problem.names()):
        raise DeficientDataError(
            f"After the effects, {problem.rank} degrees of freedom are left: too few for "
            f"{len(problem.names())} parameters. Use more data, fewer terms or fewer effects."
        )
    triangle = triangular_factor(stacked(problem.columns))
    require_not_absorbed(triangle, problem.lengths, [*names, panel.y_name])
    instruments, wanted = problem.instruments, np.array(names)[problem.is_instrumented]
    if (spare := len(instruments.names) - instruments.own) < len(wanted):
        raise IdentificationError(
            f"There are {count(spare, 'instrument')} beside the exogenous regressors, too few for "
            f"{first_few(wanted)}. List others in instruments=. A spatial lag also takes them from "
            "exogenous regressors by powers=, and a lag of the response by instrument_lags=."
        )
    if spare and not len(wanted) and not problem.instrument_lags:
        raise ValueError(
            "instruments= has no use here: nothing is endogenous. List some in endogenous=."
        )
    if len(instruments.names) >= problem.rank:
        raise IdentificationError(
            "There are as many instruments as observations, so 2SLS is least squares. Lower "
            "powers= or instrument_lags=."
        )


def _check_factors(problem: Problem) -> None:
    panel, weights = problem.panel, problem.panel.sample_weights
    if not panel.present.all():
        absent = panel.cells(~panel.present)
        raise PanelDataError(
            f"Factors need a balanced panel, and this one lacks {absent}. Keep the entities that "
            "are complete, or use factors=0 with absorb=."
        )
    if problem.weights.errors:
        raise ValueError(
            'The factors take the place of a spatial error. Use spatial="lag" or "none".'
        )
    if weights is not None and np.ptp(weights, axis=0).any():
        raise PanelDataError(
            "With factors, sample weights must not change over time. Use their entity means."
        )
    needed = 3 + sum(MOST_FACTORS // 2 if each == "auto" else each for each in problem.factors)
    if min(panel.y.shape) < needed:
        raise DeficientDataError(
            f"These factors need at least {needed} periods and entities, and far more to work "
            "well. Use fewer factors, or NetworkGMM."
        )
