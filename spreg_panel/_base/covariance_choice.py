"""From ``cov_type``, ``cov_kwds`` and ``use_t`` to the covariance of a solution."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from .._errors import UnknownOptionError, check_choice, quoted
from .._inference.clustered import clustered_covariance, made_positive
from .._inference.clustering import CLUSTERED, Clustering, read_clustering
from .._inference.covariance import Covariance
from .._inference.default_check import default_warning
from .._inference.scores import Scores
from .._typing import Array
from .estimation import PanelProblem, S


class _NotGiven(str):
    """Equal to the default that signatures show, but known not to be the caller's choice."""

    __slots__ = ()


DEFAULT_COV_TYPE: Any = _NotGiven("robust")
CovKwds: TypeAlias = Mapping[str, Any] | None
Clustered: TypeAlias = Literal["cluster", "driscoll-kraay", "conley"]


class CovarianceChoice(NamedTuple):
    cov_type: str
    clustering: Clustering | None
    use_t: bool
    is_default: bool


def choose_covariance(
    problem: PanelProblem, cov_type: str, cov_kwds: CovKwds, use_t: bool | None
) -> CovarianceChoice:
    is_default, cov_type = isinstance(cov_type, _NotGiven), str(cov_type)
    check_choice("use_t", use_t, (None, False, True))
    check_choice("cov_type", cov_type, (*problem.cov_types, *CLUSTERED))
    clustering: Clustering | None = None
    if isinstance(cov_kwds, Clustering):
        clustering = cov_kwds
    elif not isinstance(cov_kwds, Mapping | None):
        raise ValueError('cov_kwds must be a dict, such as {"groups": "region"}.')
    elif cov_type in CLUSTERED:
        problem.check_clustering(cov_type, ())
        clustering = read_clustering(problem.panel, cov_type, cov_kwds or {})
        problem.check_clustering(cov_type, clustering.groups)
    elif cov_kwds:
        raise UnknownOptionError(
            f'cov_type="{cov_type}" takes no options, but got {quoted(cov_kwds)}. Those are for '
            f"{quoted(CLUSTERED)}."
        )
    use_t = clustering is not None if use_t is None else use_t
    return CovarianceChoice(cov_type, clustering, use_t, is_default)


def chosen(solution: S, choice: CovarianceChoice) -> S:
    """With that choice, and nothing left of an earlier covariance."""
    return replace(
        solution,
        cov_type=choice.cov_type,
        clustering=choice.clustering,
        use_t=choice.use_t,
        covariance=None,
        repaired=False,
        covariance_warning="",
    )


def covered(
    problem: PanelProblem,
    solution: S,
    choice: CovarianceChoice,
    own: Callable[[], Array],
    errors: Callable[[], Scores],
    faults: Callable[[], list[str]] = list,
) -> S:
    """The solution with its covariance: the model's `own`, or a clustered one from its estimation
    `errors`. A default one is checked if the residuals show `faults`."""
    solution = chosen(solution, choice)
    if choice.clustering is not None:
        covariance, repaired = made_positive(clustered_covariance(errors(), choice.clustering))
        return replace(solution, covariance=covariance, repaired=repaired)
    covariance, warning = own(), ""
    if choice.is_default and solution.converged and (shown := faults()):
        names = problem.names(solution.method)
        warning = default_warning(shown, errors(), covariance, names, problem.bias_remedy)
    return replace(solution, covariance=covariance, covariance_warning=warning)


def flagged_weak(problem: PanelProblem, solution: S) -> S:
    """For parameters ordered slopes, spatial and serial coefficients, variances: flag those of the
    second kind whose standard error exceeds half their range."""
    units, weak = problem.units, np.zeros(len(solution.params), dtype=bool)
    spatial = slice(problem.k, problem.k + len(units))
    weak[spatial] = Covariance(solution.covariance).variances()[spatial] > units**2
    return replace(solution, weak=weak)
