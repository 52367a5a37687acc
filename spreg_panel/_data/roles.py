"""How exogenous each variable is, and what models with instruments may build them from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._errors import PanelDataError
from .._typing import Array
from .formula.design import Design, Term
from .weights.network import Network

# Uncorrelated with the errors of all periods; of this and later ones; of later ones only.
EXOGENOUS, PREDETERMINED, ENDOGENOUS = 0, 1, 2


@dataclass(frozen=True)
class Roles:
    """For the estimation periods. `of_regressors` and `of_sources` hold a role per column.

    `sources` (periods, entities, columns) are the variables to make instruments of. `scale` has the
    same layout and models the variance. `networks` replace the model's own in instruments, and
    `quadratic` are the caller's matrices for quadratic moments.
    """

    of_regressors: Array
    sources: Array
    source_names: tuple[str, ...]
    of_sources: Array
    scale: Array
    scale_names: tuple[str, ...]
    networks: Mapping[str, Network]
    quadratic: Mapping[str, Network]

    @property
    def endogenous(self) -> Array:
        return self.of_regressors == ENDOGENOUS


class Designs(NamedTuple):
    """`inner` are the regressors' own variables, and `outside` the caller's instruments."""

    response: Design
    regressors: Design
    inner: Design
    outside: Design
    scale: Design


def assign_roles(
    designs: Designs,
    marked: Mapping[str, tuple[Term, ...]],
    to_grid: Callable[[Array], Array],
    networks: Mapping[str, Network],
    quadratic: Mapping[str, Network],
    lags_network: bool,
) -> Roles:
    endogenous = [*marked["endogenous"], *designs.response.terms]

    def roles_of(design: Design, is_source: bool) -> Array:
        """A term takes the role of what it is built on. Lags of endogenous terms are predetermined,
        and so is anything made with last period's network."""
        roles = np.full(len(design.names), EXOGENOUS)
        for term in design.terms:
            lags = {lag for other in endogenous for lag in term.lags_of(other)}
            is_late = is_source and lags_network and any(read.network for read in term.reads)
            if lags or is_late or any(term.lags_of(other) for other in marked["predetermined"]):
                roles[term.start : term.stop] = PREDETERMINED + (min(lags, default=1) <= 0)
        return roles

    inner, outside = designs.inner, designs.outside
    if (invalid := roles_of(outside, True) == ENDOGENOUS).any():
        raise PanelDataError(
            f"{outside.names[invalid.argmax()]} is built on the response or on an endogenous term, "
            "so it cannot be an instrument. Drop it."
        )
    return Roles(
        of_regressors=roles_of(designs.regressors, False),
        sources=to_grid(np.hstack([inner.values, outside.values])),
        source_names=inner.names + outside.names,
        of_sources=np.append(roles_of(inner, True), roles_of(outside, True)),
        scale=to_grid(designs.scale.values),
        scale_names=designs.scale.names,
        networks=networks,
        quadratic=quadratic,
    )
