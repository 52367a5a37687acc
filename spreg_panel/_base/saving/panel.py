"""A panel as plain arrays and built-in values, and back. The keys are part of the file format."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from scipy import sparse

from ..._data.formula.design import Read, Term
from ..._data.index.layout import Layout
from ..._data.index.periods import Periods
from ..._data.panel import Panel, Recipe, System
from ..._data.roles import Roles
from ..._data.weights.network import Network
from .labels import (
    State,
    index_state,
    restore_index,
    restore_scalar,
    restore_values,
    scalar_state,
    values_state,
)

_ROLE_NETWORKS = ("networks", "quadratic")


def panel_state(panel: Panel) -> State:
    layout, system = panel.layout, panel.system
    return {
        "y": panel.y,
        "x": panel.x,
        "present": panel.present,
        "roles": _roles_state(panel.roles),
        "y_name": panel.y_name,
        "x_names": list(panel.x_names),
        "response": _term_state(panel.response),
        "terms": [_term_state(term) for term in panel.terms],
        "formula": panel.formula,
        "index": index_state(panel.frame.index),
        "columns": [
            {"name": scalar_state(name), "values": values_state(column)}
            for name, column in panel.frame.items()
            if _worth_keeping(name, column, panel)
        ],
        "entities": index_state(layout.entities),
        "periods": index_state(layout.periods.labels),
        "gap": layout.periods.gap,
        "per_year": layout.periods.per_year,
        "entity_of": layout.entity_of,
        "period_of": layout.period_of,
        "lost": panel.lost,
        "networks": _networks_state(panel.all_networks),
        "error_networks": _networks_state(panel.all_error_networks),
        "system": system and [system.values, [_term_state(term) for term in system.terms]],
        "recipe": panel.recipe and _recipe_state(panel.recipe),
        "absorbed": dict(panel.absorbed),
        "sample_weights": panel.sample_weights,
        "entrants": panel.entrants,
    }


def restore_panel(state: State) -> Panel:
    index = restore_index(state["index"])
    columns = {
        restore_scalar(c["name"]): restore_values(c["values"]).array for c in state["columns"]
    }
    layout = Layout(
        entities=restore_index(state["entities"]),
        periods=Periods(restore_index(state["periods"]), state["gap"], state["per_year"]),
        rows=np.arange(len(index)),
        entity_of=state["entity_of"],
        period_of=state["period_of"],
    )
    system = state.get("system")
    return Panel(
        y=state["y"],
        x=state["x"],
        present=state["present"],
        roles=_roles(state["roles"]),
        y_name=state["y_name"],
        x_names=tuple(state["x_names"]),
        response=_term(state["response"]),
        terms=tuple(_term(term) for term in state["terms"]),
        formula=state["formula"],
        frame=pd.DataFrame(columns, index=index),
        layout=layout,
        lost=state["lost"],
        all_networks=_networks(state["networks"]),
        all_error_networks=_networks(state["error_networks"]),
        system=system and System(system[0], tuple(map(_term, system[1]))),
        is_loaded=True,
        absorbed=state.get("absorbed", {}),
        sample_weights=state.get("sample_weights"),
        entrants=state.get("entrants"),
        recipe=_recipe(state["recipe"]) if state.get("recipe") else None,
    )


def _worth_keeping(name: Hashable, column: pd.Series, panel: Panel) -> bool:
    """Columns the model reads, its keys, and those that can label groups of entities."""
    read = {r.column for term in (*panel.responses, *panel.terms) for r in term.reads}
    read |= set(panel.recipe.columns if panel.recipe else ())
    if name in read | {panel.entities.name, panel.periods.name}:
        return True
    if column.dtype.name == "geometry" or list(panel.frame.columns).count(name) > 1:
        return False
    try:
        codes = pd.factorize(column)[0]
    except TypeError:
        return False
    one_per_entity = np.zeros(len(panel.entities), dtype=codes.dtype)
    one_per_entity[panel.layout.entity_of] = codes
    return bool((one_per_entity[panel.layout.entity_of] == codes).all())


def _recipe_state(recipe: Recipe) -> State:
    networks = {role: _networks_state(named) for role, named in recipe.networks.items()}
    return recipe._asdict() | {"networks": networks}


def _recipe(state: State) -> Recipe:
    networks = {role: _networks(named) for role, named in state["networks"].items()}
    return Recipe(state["lists"], tuple(state["columns"]), state["durbin"], state["exit"], networks)


def _term_state(term: Term) -> State:
    reads = [list(read) for read in sorted(term.reads, key=str)]
    span = [term.start, term.stop]
    return {"name": term.name, "span": span, "reads": reads, "dummy": term.is_dummy}


def _term(state: State) -> Term:
    start, stop = state["span"]
    reads = frozenset(Read(*read) for read in state["reads"])
    return Term(state["name"], start, stop, reads, state["dummy"])


def _roles_state(roles: Roles) -> State:
    return vars(roles) | {key: _networks_state(getattr(roles, key)) for key in _ROLE_NETWORKS}


def _roles(state: State) -> Roles:
    names = {key: tuple(state[key]) for key in ("source_names", "scale_names")}
    fields: State = state | names | {key: _networks(state[key]) for key in _ROLE_NETWORKS}
    return Roles(**fields)


def _networks_state(networks: Mapping[str, Network]) -> State:
    return {
        name: {
            "matrices": [[m.data, m.indices, m.indptr] for m in network.matrices],
            "matrix_of": network.matrix_of,
            "standardize": network.standardize,
            "divisor": network.divisor,
        }
        for name, network in networks.items()
    }


def _networks(states: State) -> dict[str, Network]:
    return {
        name: Network(
            tuple(
                sparse.csr_array(tuple(m), shape=(len(m[2]) - 1,) * 2) for m in state["matrices"]
            ),
            state["matrix_of"],
            state["standardize"],
            state.get("divisor"),
        )
        for name, state in states.items()
    }
