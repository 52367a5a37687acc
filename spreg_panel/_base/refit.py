"""Pose a fit's problem again, with other weights or options."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
import patsy

from .._data.formula.sources import FormulaSource
from .._data.index.ids import as_index
from .._data.index.layout import get_column
from .._data.panel import Panel, Recipe
from .._data.replay import require_unchanged
from .._data.weights.labelled import LabelledMatrix
from .._data.weights.network import Network, has_unit_rows
from .._data.weights.reading import TimeVarying
from .._errors import PanelWarning, UnknownOptionError, first_few, quoted, warn
from .._inference.clustering import is_over_time
from .covariance_choice import DEFAULT_COV_TYPE
from .estimation import PanelProblem, PanelSolution

_DATA = ("self", "endog", "exog", "entity", "time", "unknown")


def refit(
    model: Any,
    problem: PanelProblem,
    solution: PanelSolution,
    changes: dict[str, Any],
    environment: patsy.EvalEnvironment,
) -> Any:
    """`changes` are options of the model or of its `fit`, or a formula."""
    kind, panel = type(model), problem.panel
    of_model, of_fit = (
        [name for name in inspect.signature(function).parameters if name not in _DATA]
        for function in (kind.__init__, kind.fit)
    )
    valid = [*of_model, *of_fit, *["formula"] * (panel.formula is not None)]
    if unknown := [name for name in changes if name not in valid]:
        raise UnknownOptionError(
            f"Unknown option {quoted(unknown)}. The options are {', '.join(valid)}."
        )
    given = {name: changes[name] for name in of_model if name in changes}
    options = _model_options(problem, of_model, given)
    lists = _recipe(panel, of_model).lists
    entity, time = panel.keys_in(panel.frame)
    if panel.formula is None:
        other = kind(**_arrays(panel, lists) | options)
    else:
        formula, trusted = changes.get("formula", panel.formula), panel.is_trusted_in(environment)
        source = FormulaSource(panel.frame, entity, time, None, formula, environment, {}, trusted)
        other = kind(source, None, **{**lists, **options})
    new: Panel = other._problem.panel  # noqa: SLF001
    _require_same_values(panel, new)
    if "standardize" not in given:
        _warn_of_other_scaling(panel, new)
    how = {name: changes[name] for name in of_fit if name in changes}
    return other.fit(**_fit_options(solution, how, new.y.shape == panel.y.shape))


def _recipe(panel: Panel, of_model: list[str]) -> Recipe:
    if panel.recipe is not None:
        return panel.recipe
    if "instruments" in of_model:
        raise ValueError(
            "This result was saved without its lists of instruments, so it cannot be refitted. "
            "Specify the model again with from_formula."
        )
    lists = {}
    if panel.formula is None:
        given = [name for name in panel.x_names if name in panel.frame]
        lists = {"endog": [term.name for term in panel.responses], "exog": given}
    return Recipe(lists, (), False, not panel.present.all(), {})


def _arrays(panel: Panel, lists: Mapping[str, list[str]]) -> dict[str, Any]:
    """Marks are names among `exog`, and all else the columns themselves."""
    frame, marks = panel.frame, ("endogenous", "predetermined")
    arrays = {
        role: names if role in marks else frame[names] for role, names in lists.items() if names
    }
    keys = zip(("entity", "time"), panel.keys_in(frame))
    return (
        {"exog": None}
        | arrays
        | {role: get_column(frame, name, role) for role, name in keys if name is not None}
    )


def _model_options(
    problem: PanelProblem, of_model: list[str], given: dict[str, Any]
) -> dict[str, Any]:
    panel, recipe = problem.panel, _recipe(problem.panel, of_model)
    own = {"w": panel.all_networks, "w_error": panel.all_error_networks, **recipe.networks}
    if given.get("spatial", "error") not in ("error", "both"):
        del own["w_error"]
    scaling = next((net.standardize for named in own.values() for net in named.values()), None)
    kept = {role: named for role, named in own.items() if named and role not in given}
    if kept and scaling is not None and given.get("standardize", scaling) is None:
        raise ValueError(
            f'The fit has only the weights after standardize="{scaling}". Give them again as '
            f"{first_few(f'{role}=' for role in kept)}."
        )
    options = problem.options | {"w": None, "standardize": scaling, "durbin": recipe.durbin}
    options["unbalanced"] = "exit" if recipe.exit else "raise"
    options |= {role: _as_weights(named, panel) for role, named in kept.items()}
    return {name: value for name, value in (options | given).items() if name in of_model}


def _as_weights(networks: Mapping[str, Network], panel: Panel) -> dict[str, Any]:
    """As a caller would give them. They have their ids, whatever `w_ids` says of new ones."""
    result: dict[str, Any] = {}
    for name, network in networks.items():
        matrices = [
            LabelledMatrix(m, as_index(panel.entities), is_own=True) for m in network.matrices
        ]
        by_period = dict(zip(panel.layout.periods.labels, (matrices[i] for i in network.matrix_of)))
        result[name] = matrices[0] if network.is_fixed else TimeVarying(by_period)
    return result


def _fit_options(
    solution: PanelSolution, given: dict[str, Any], is_same_sample: bool
) -> dict[str, Any]:
    options, clustering = solution.fit_options, solution.clustering
    if given.get("method", solution.method) != solution.method:
        options = {name: value for name, value in options.items() if name not in solution.arguments}
    if "cov_type" in given:
        del options["cov_kwds"], options["use_t"]
    elif solution.cov_type == DEFAULT_COV_TYPE:
        # As in a first fit, so that it is checked against the data.
        options |= {"cov_type": DEFAULT_COV_TYPE, "use_t": solution.use_t or None}
    elif clustering and not is_same_sample and is_over_time(clustering.kind, clustering.groups):
        raise ValueError("The periods have changed, so give cov_type= and cov_kwds= again.")
    return options | given


def _require_same_values(old: Panel, new: Panel) -> None:
    if old.y.shape != new.y.shape or not np.array_equal(old.present, new.present):
        return
    terms = (t for t in old.terms if not any(read.network for read in t.reads))
    names = {name for term in terms for name in old.x_names[term.start : term.stop]}
    pairs = [(old.y_name, old.y, new.y)] * (
        old.y_name == new.y_name and not any(r.network for r in old.response.reads)
    )
    pairs += [
        (name, old.x[:, :, old.x_names.index(name)], new.x[:, :, j])
        for j, name in enumerate(new.x_names)
        if name in names
    ]
    for name, before, now in pairs:
        require_unchanged(name, before, now)


def _warn_of_other_scaling(old: Panel, new: Panel) -> None:
    before, now = ([*p.all_networks.values(), *p.all_error_networks.values()] for p in (old, new))
    if before and all(map(has_unit_rows, before)) and not all(map(has_unit_rows, now)):
        warn(
            "The fit's weights were row-standardised as given, and the new ones are not, so the "
            'coefficients are on another scale. Pass standardize="row", or standardize=None to '
            "use them as they are.",
            PanelWarning,
        )
