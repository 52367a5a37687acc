"""How the regressors change with a variable that is in interactions, polynomials or splines.

Apart from its spatial lags, a formula works row by row. So central differences give the derivatives
of the regressors, and of each lag's argument, in the variable and in each lag, with the other lags
held still. The chain rule then joins those through the weights.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
import patsy
from scipy import sparse

from .._errors import PanelDataError, quoted
from .._typing import Array, Matrix
from .formula.design import Term
from .formula.evaluator import Evaluator
from .index.columns import numeric_column
from .index.layout import get_column
from .panel import Panel
from .replay import learn, replay

At: TypeAlias = Literal["average"] | Mapping[Hashable, Any] | None
OfValues: TypeAlias = Callable[[Array], Array]
_STEP = 1e-5


@dataclass(frozen=True)
class Variable:
    """A column of the data, or a term that moves with it, such as its logarithm."""

    name: str
    column: str
    is_transformed: bool = False


def marginal_variables(panel: Panel, skipped: set[str]) -> dict[str, Variable]:
    """Those behind the terms that have no single effect. `skipped` names the other terms."""
    terms = [t for t in panel.terms if t.reads and not panel.is_entity_mean(t)]
    of_response = {read.column for read in panel.response.reads}
    found: dict[str, Variable] = {}
    wanted = (t for t in terms if t.name not in skipped)
    for column in dict.fromkeys(c for t in wanted for c in sorted(_columns(t) - of_response)):
        if (variable := _variable(panel, column, terms)) is not None:
            found.setdefault(variable.name, variable)
    # A ratio's impact stands for its parts.
    parts = {c for t in terms if t.name in found and t.name not in _columns(t) for c in _columns(t)}
    return {name: v for name, v in found.items() if v.is_transformed or v.column not in parts}


def _columns(term: Term) -> set[str]:
    return {read.column for read in term.reads}


def _variable(panel: Panel, column: str, terms: list[Term]) -> Variable | None:
    """np.log(x), if x enters only through it; None for a category, or what enters by jumps."""
    values = get_column(panel.frame, column, "The formula")
    using = [term for term in terms if column in _columns(term)]
    jumps = (t for t in using if t.is_dummy and _columns(t) == {column})
    if values.dtype.kind not in "iuf" or any(jumps):
        return None
    for term in sorted(using, key=lambda each: len(each.name)):
        is_plain = term.stop == term.start + 1 and not any(r.lag or r.network for r in term.reads)
        is_factor = is_plain and ":" not in term.name and not term.name.startswith("center(")
        if is_factor and all(term.name in other.name for other in using):
            return Variable(term.name, column, term.name != column)
    return Variable(column, column)


@dataclass
class _Recorder(Evaluator):
    """Keeps each spatial lag's network, argument and value. Those in `held` replace the values."""

    calls: list[tuple[str, Array, Array]] = field(default_factory=list)
    held: list[Array] | None = None

    def spatial_lag(self, values: Array, name: str) -> Array:
        if self.held is None:
            lagged = super().spatial_lag(values, name)
        else:
            lagged = self.held[len(self.calls)].reshape(values.shape)
        self.calls.append((name, values.reshape(len(values), -1), lagged.reshape(len(values), -1)))
        return lagged


class Marginal:
    """For the rows of the fit, with the columns in `at` set to its values.

    A `lasting` change holds in the earlier periods too.
    """

    def __init__(
        self, panel: Panel, at: At, lasting: bool, environment: patsy.EvalEnvironment
    ) -> None:
        self._panel, self._lasting = panel, lasting
        self._frame = _frame_at(panel, at)
        self._evaluator = _Recorder(
            self._frame, panel.layout, panel.all_networks, environment, panel.in_network
        )
        self._sides = learn(panel, self._evaluator)
        base = replace(self._evaluator, calls=[])
        replay(panel, base, np.arange(len(panel.entities)), self._sides)
        self._networks, self._lags = [c[0] for c in base.calls], [c[2] for c in base.calls]

    def _outputs(self, frame: pd.DataFrame, lags: list[Array]) -> Array:
        """(rows, columns): each spatial lag's argument, and then the regressors."""
        evaluator = replace(self._evaluator, data=frame, calls=[], held=lags, columns={})
        entities = np.arange(len(self._panel.entities))
        regressors = replay(self._panel, evaluator, entities, self._sides)[1]
        return np.hstack([*(call[1] for call in evaluator.calls), regressors.values])

    def _derivative(
        self, values: Array, limits: Array, outputs: OfValues, scale: OfValues | None = None
    ) -> Array:
        """(periods, entities, outputs): in one input, which stays within the range of `limits`; or
        in a `scale` of it, such as its logarithm."""
        low, high, spread = np.nanmin(limits), np.nanmax(limits), np.nanstd(limits)
        # A logarithm needs a step that is short against the value itself.
        steps = _STEP * (np.minimum(values, spread) if low > 0 else np.full(len(values), spread))
        up, down = np.minimum(values + steps, high), np.maximum(values - steps, low)
        # The spatial lag of a column that `at` has set varies only by rounding.
        if spread <= 1e-9 * (size := max(-low, high)):
            up, down = values + _STEP * (size or 1), values - _STEP * (size or 1)
        layout, lost = self._panel.layout, self._panel.lost
        widths = layout.to_grid(up - down if scale is None else scale(up) - scale(down))
        if (widths == 0).any():
            raise PanelDataError(
                "A variable does not change with its column in every row, so it has no marginal "
                "impact. Compute it as a column beforehand."
            )
        # Periods take turns, so that each row sees the change of one period, now or earlier.
        periods, total = np.arange(lost, layout.shape[0]), np.zeros(())
        for turn in range(lost + 1):
            moves = layout.period_of % (lost + 1) == turn
            above, below = (outputs(np.where(moves, each, values)) for each in (up, down))
            back = (periods - turn) % (lost + 1)
            slopes = layout.to_grid(above - below)[lost:] / widths[periods - back, :, None]
            total = total + np.nan_to_num(slopes) * (self._lasting | (back == 0))[:, None, None]
        return total

    def _scale(self, variable: Variable) -> OfValues:
        """The variable as a function of its column, with what the fit's rows taught it."""
        terms = patsy.ModelDesc.from_formula(f"0 + {variable.name}").rhs_termlist
        taught = replace(self._evaluator, data=self._panel.frame, learnt={}, replays=False)
        taught.design(terms)

        def scale(values: Array) -> Array:
            frame = self._frame.assign(**{variable.column: values})
            return replace(taught, data=frame, replays=True).design(terms).values[:, 0]

        return scale

    def derivatives(self, variable: Variable) -> "Derivatives":
        column = variable.column
        values, fitted = (
            numeric_column(get_column(frame, column, "at"), column)
            for frame in (self._frame, self._panel.frame)
        )

        def outputs(values: Array) -> Array:
            return self._outputs(self._frame.assign(**{column: values}), self._lags)

        scale = self._scale(variable) if variable.is_transformed else None
        own = self._derivative(values, np.append(values, fitted), outputs, scale)
        sources = [(i, j) for i, lag in enumerate(self._lags) for j in range(lag.shape[1])]
        through, reached = {}, np.asarray(own.any(axis=(0, 1)))
        for position, (i, j) in enumerate(sources):
            if reached[position]:
                through[position] = self._networks[i], self._in_lag(i, j)
                reached |= through[position][1].any(axis=(0, 1))
        return Derivatives(own, through, len(sources), reached[len(sources) :])

    def _in_lag(self, i: int, j: int) -> Array:
        def outputs(values: Array) -> Array:
            lags = [*self._lags[:i], self._lags[i].copy(), *self._lags[i + 1 :]]
            lags[i][:, j] = values
            return self._outputs(self._frame, lags)

        return self._derivative(self._lags[i][:, j], self._lags[i][:, j], outputs)


@dataclass(frozen=True)
class Derivatives:
    """`own` (periods, entities, outputs) are in the variable. `through` has, by the position of a
    spatial lag's argument among the first `count` outputs, its network and those in the lag."""

    own: Array
    through: dict[int, tuple[str, Array]]
    count: int
    is_moved: Array

    def matrices(self, periods: list[int], weights: Mapping[str, Matrix]) -> dict[int, Matrix]:
        """By regressor, its (n, n) derivative in the variable, on average over those periods."""

        def total(t: int, output: int) -> Matrix:
            matrix = sparse.diags_array(self.own[t, :, output], format="csr")
            for source, (name, slopes) in self.through.items():
                if source < output and slopes[t, :, output].any():
                    matrix += (
                        sparse.diags_array(slopes[t, :, output]) @ weights[name] @ total(t, source)
                    )
            return matrix

        columns = np.flatnonzero(self.is_moved).tolist()
        return {
            j: sparse.csr_array(sum(total(t, self.count + j) for t in periods)) / len(periods)
            for j in columns
        }


def _frame_at(panel: Panel, at: At) -> pd.DataFrame:
    """The columns that the model reads."""
    names = sorted({read.column for term in (panel.response, *panel.terms) for read in term.reads})
    frame = pd.DataFrame(
        {name: get_column(panel.frame, name, "The formula").array for name in names}
    )
    if isinstance(at, str) and at == "average":
        return frame
    if not isinstance(at, Mapping):
        raise ValueError(f'at must be "average", or a dict such as {{"z": 1.5}}, not {at!r}.')
    known = sorted({read.column for term in panel.terms for read in term.reads})
    for name, value in at.items():
        if name not in known:
            raise ValueError(
                f"at names {name!r}, but the regressors' columns are {quoted(known, 12)}."
            )
        if np.ndim(value) or pd.isna(value):
            raise ValueError(f"at[{name!r}] must be one value. Call impacts once for each.")
        frame[name] = value
    return frame
