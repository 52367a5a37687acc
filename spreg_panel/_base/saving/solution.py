"""The one adapter between a model's problem and solution, and the saved keys.

A solution's common fields stand under "fit", and the rest under its "details". A field that has
its default value is left out.
"""

from dataclasses import fields
from typing import Any, get_args

import pandas as pd

from ..._data.panel import Panel
from ..estimation import NOT_SAVED, PanelProblem, PanelSolution, S
from .labels import State, index_state, restore_index

_COMMON = ("params", "method", "cov_type", "converged", "iterations", "llf", "at_bound", "weak")
# Where a key differs from the field's name.
_KEYS = {"bias_correction": "asked", "bias_corrected": "corrected", "shape": "moments"}
# The models that keep the arguments of their fit under a key of their own.
_NESTED = {"SpatialPanelVAR": "rule"}


def solution_state(model_name: str, solution: PanelSolution) -> State:
    details = {
        _KEYS.get(field.name, field.name): value
        for field in fields(solution)
        if field.name not in _COMMON and field.metadata != NOT_SAVED
        if (value := getattr(solution, field.name)) is not field.default
    }
    if model_name in _NESTED:
        details[_NESTED[model_name]] = {
            name: details.pop(name) for name in solution.arguments if name in details
        }
    return {name: getattr(solution, name) for name in _COMMON} | {"details": details}


def restore_solution(model_name: str, kind: type[S], state: State) -> S:
    saved = state | state["details"] | state["details"].get(_NESTED.get(model_name), {})
    values = {}
    for field in fields(kind):
        if (key := _KEYS.get(field.name, field.name)) in saved:
            # JSON keeps a named tuple as a list.
            named: list[Any] = [
                t for t in get_args(field.type) or [field.type] if hasattr(t, "_fields")
            ]
            values[field.name] = named[0](*saved[key]) if named else saved[key]
    return kind(**values)


def options_state(problem: PanelProblem) -> State:
    """An option with a label for each entity is kept as an index."""
    return {
        name: index_state(pd.Index(value.array)) if isinstance(value, pd.Series) else value
        for name, value in problem.saved_options.items()
    }


def restore_options(state: State, panel: Panel) -> State:
    by_entity = (name for name, value in state.items() if isinstance(value, dict))
    return state | {k: pd.Series(restore_index(state[k]).array, panel.entities) for k in by_entity}
