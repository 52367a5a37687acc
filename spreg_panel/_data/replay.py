"""Evaluate a fitted model's terms on new rows, with the categories and transforms it learnt."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np
import patsy

from .._errors import PanelDataError
from .._typing import Array
from .formula.derived import response_lags
from .formula.design import Design
from .formula.durbin import lag_name, spatial_lags
from .formula.evaluator import Evaluator
from .formula.sources import FormulaSource, plain_design
from .panel import Panel

Sides: TypeAlias = tuple[list[patsy.Term], list[patsy.Term]]


def replay(
    panel: Panel, new: Evaluator, entity_positions: Array, sides: Sides | None = None
) -> tuple[Design, Design]:
    """The responses, and the regressors in the fit's order. `sides` are from an earlier `learn`."""
    layout = new.layout
    if panel.lost and panel.layout.periods.gap is None and (gap := layout.periods.gap) is not None:
        before, after = layout.periods.labels[gap - 1 : gap + 1]
        raise PanelDataError(
            f"The periods skip from {before} to {after}, and the model's lags need even steps. "
            "Give rows for the periods between as well, or, if none is missing, label the new "
            "periods so that they continue the fit's."
        )
    lacks_y = not all(new.data[r.column].notna().any() for t in panel.responses for r in t.reads)
    response = Design(np.full((len(layout.rows), len(panel.responses)), np.nan), (), (), 0)
    if panel.formula is None:
        y_names = [term.name for term in panel.responses if term.name in new.data]
        x_names = [term.name for term in panel.terms if term.name in new.data]
        response = plain_design(new.data, y_names, layout, new.columns)
        regressors = plain_design(new.data, x_names, layout, new.columns)
    else:
        left, right = sides or learn(panel, new)
        response = response if lacks_y else new.design(left)
        regressors = new.design(right, panel.lost)
    if any(t.name not in regressors.names and t.lags_of(panel.response) for t in panel.terms):
        named = replace(response, names=(panel.y_name,), terms=(panel.response,))
        regressors = response_lags(named, layout, new.networks).followed_by(regressors)
    networks, fitted = list(new.networks), {term.name for term in panel.terms}
    fitted -= {term.name for term in regressors.terms}
    lagged = [
        t
        for t in regressors.terms
        if any(lag_name(t.name, n, networks) in fitted for n in networks)
    ]
    for design in list(spatial_lags(regressors, lagged, networks, new.spatial_lag)):
        regressors = regressors.followed_by(design)
    values = np.empty((len(layout.rows), len(panel.x_names)))
    for j, name in enumerate(panel.x_names):
        if name in regressors.names:
            values[:, j] = regressors.values[:, regressors.names.index(name)]
        elif entity_positions.min() < 0:
            raise PanelDataError(f"{name} is known only for the entities of the fit.")
        else:
            values[:, j] = panel.x[0, entity_positions[layout.entity_of], j]
    return response, Design(values, panel.x_names, panel.terms, regressors.lost)


def learn(panel: Panel, new: Evaluator) -> Sides:
    """Evaluate the formula on the fit's own rows, so that `new` can repeat what patsy learns."""
    source = FormulaSource(panel.frame, None, None, None, str(panel.formula), new.environment)
    left, right = source.sides()
    written = {term.name() for term in right}
    networks = list(panel.all_networks)
    durbin = {lag_name(term.name, name, networks) for term in panel.terms for name in networks}
    # Terms that joined the formula from a list such as endogenous=.
    for term in panel.terms:
        is_added = (
            term.lags_of(panel.response) or term.name.startswith("mean(") or term.name in durbin
        )
        if term.name not in written and not is_added:
            right += patsy.ModelDesc.from_formula(f"0 + {term.name}").rhs_termlist
    present = panel.in_network
    new.trusted = panel.is_trusted_in(new.environment)
    old = Evaluator(
        panel.frame, panel.layout, panel.all_networks, new.environment, present, trusted=new.trusted
    )
    old.design(left)
    design = old.design(right)
    if set(design.names) - {"Intercept", *panel.x_names}:
        design = old.design(right, panel.lost)
    grid = panel.layout.to_grid(design.values)[panel.lost :][panel.present]
    for name, values in zip(design.names, grid.T):
        if name in panel.x_names:
            require_unchanged(name, panel.x[:, :, panel.x_names.index(name)][panel.present], values)
    new.learnt, new.replays = old.learnt, True
    return left, right


def require_unchanged(name: str, fitted: Array, values: Array) -> None:
    scale = np.nanmax(np.abs(fitted))
    if not np.allclose(values, fitted, rtol=1e-9, atol=1e-12 * scale, equal_nan=True):
        raise PanelDataError(
            f"{name} no longer gives the values that it had in the fit: a function or variable in "
            "it has changed. Restore it, or point eval_env= to it."
        )
