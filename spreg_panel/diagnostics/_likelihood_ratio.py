"""The likelihood ratio test between two nested fits."""

from collections.abc import Iterable

import numpy as np

from .._base.estimation import PanelProblem
from .._base.results import SpatialPanelResults, likelihood_basis, problem_of, solution_of
from .._data.weights.network import Network, are_equal
from .._errors import EstimationWarning, first_few, warn
from .._inference.hypothesis import HypothesisTest
from .._typing import Array

_WALD = "Use the full fit's wald_test() or test_durbin()."
_BIASED = (
    "This likelihood counts the effects as parameters, so with few periods the test rejects too "
    "often. The Wald tests of the default fit do not."
)
# Options that may differ between nested fits. All others must be the same.
_FREE = ("spatial", "ar", "ma", "mundlak", "effects")
# The kinds of random effects that others contain.
_NESTED_EFFECTS = (
    ("none", "shared"),
    ("none", "independent"),
    ("shared", "separate"),
    ("independent", "separate"),
)
_NO_VARIANCE = (
    "Without effects their variance is on its bound, so the p-value is too large: about twice, if "
    "nothing else is tested."
)


def lr_test(restricted: SpatialPanelResults, full: SpatialPanelResults) -> HypothesisTest:
    """Test a fit against a larger one that contains it, by twice the gap in their likelihoods.

    Both must be likelihood fits of one kind, to the same responses, with the same fixed effects.
    A spatial error model counts as contained in the Durbin model. The test assumes independent
    errors of one variance, whatever the fits' covariances.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> sample = sp.simulate.random_effects(50, 4, seed=0)
    >>> model = sp.SpatialFixedEffects.from_formula("y ~ x", sample.data, sample.w, durbin=True)
    >>> full = model.fit()
    >>> sp.diagnostics.lr_test(full.refit(spatial="error", durbin=False), full).df
    1
    """
    fits = restricted, full
    if not all(isinstance(fit, SpatialPanelResults) for fit in fits):
        raise ValueError("lr_test takes two of this package's fits: the restricted, then the full.")
    if cause := _why_not_comparable(restricted, full):
        raise ValueError(f"The likelihoods are not comparable: {cause}")
    if (df := full.df_model - restricted.df_model) <= 0:
        raise ValueError(
            f"The first fit has {restricted.df_model} parameters and the second {full.df_model}, "
            "so the second does not contain the first. Give the restricted fit first."
        )
    if "spatial_effects" in full.params and "sigma2_entity" not in restricted.params:
        raise ValueError(
            "Without effects, spatial_effects has no meaning, so the ratio is not chi-squared. "
            'Test in two steps, through effects="independent".'
        )
    if cause := _why_not_nested(problem_of(restricted), problem_of(full)):
        raise ValueError(f"The second fit does not contain the first: {cause}. Compare their aic.")
    solutions = [solution_of(fit) for fit in fits]
    statistic = 2 * (full.llf - restricted.llf)
    if statistic < (-1.0 if any(s.probes for s in solutions) else -1e-6):
        raise ValueError(
            "The full fit has the lower likelihood, so it is at a lesser maximum. Fit it again "
            "with start_params= near the restricted estimates."
        )
    notes = []
    if any(s.clustering or s.covariance_warning for s in solutions):
        notes.append(
            "The likelihood ratio test needs independent errors of one variance, and can reject "
            f"far too often under those that clustering allows. {_WALD}"
        )
    if bounded := [*restricted.at_bound, *full.at_bound]:
        notes.append(f"The p-value does not allow for estimates on a bound: {first_few(bounded)}.")
    for note in notes:
        warn(note, EstimationWarning)
    notes += [_BIASED] * (likelihood_basis(full)[0][0] in ("dummies", "dynamic"))
    notes += [_NO_VARIANCE] * (
        ("sigma2_entity" in full.params) > ("sigma2_entity" in restricted.params)
    )
    null = "the restricted model holds"
    return HypothesisTest("Likelihood ratio test", null, max(statistic, 0.0), df, " ".join(notes))


def _why_not_comparable(restricted: SpatialPanelResults, full: SpatialPanelResults) -> str:
    first, second = likelihood_basis(restricted), likelihood_basis(full)
    if first is None or second is None:
        method = (restricted if first is None else full).method
        return f'method="{method}" has none. Fit by likelihood, or use the Wald tests.'
    if first[1] != second[1]:
        return (
            "the fits are to different responses or rows. Lags lose periods, so give the fit with "
            "fewer lags a subset= that starts later."
        )
    if type(restricted) is not type(full) or restricted.method != full.method:
        return "they are of different models or methods. Fit both in the same way."
    if first[0] != second[0]:
        return "the fits remove different effects. To choose among those, use test_effects()."
    if not (restricted.converged and full.converged):
        return "a fit did not converge. Raise maxiter=."
    if first[0][0] in ("contrasts", "dynamic") and not _maximises(problem_of(full)):
        return (
            "with a spatial lag and absorb=, changing weights, or time effects on unequal row "
            f"sums, the estimates do not maximise the likelihood. {_WALD}"
        )
    return ""


def _maximises(problem: PanelProblem) -> bool:
    effects = problem.options["effects"]
    for network in problem.weights.lags.values():
        sums = np.where(problem.panel.present, network.row_sums, np.nan)
        is_even = (
            np.nanmax(sums, axis=1) - np.nanmin(sums, axis=1) < 1e-6 * np.nanmax(abs(sums))
        ).all()
        if problem.panel.absorbed:
            return False
        if (effects != "time" and not network.is_fixed) or (effects != "entity" and not is_even):
            return False
    return True


def _among(networks: Iterable[Network], others: Iterable[Network]) -> bool:
    return all(any(are_equal(one, other) for other in others) for one in networks)


def _why_not_nested(small: PanelProblem, large: PanelProblem) -> str:
    for name, value in small.options.items():
        if name not in _FREE and not np.array_equal(value, large.options[name]):
            return f"they differ in {name}="
    kinds = [problem.options.get("effects") for problem in (small, large)]
    if not small.weights.errors and kinds[0] in ("shared", "independent"):
        # Without a spatial error these are one model.
        kinds[0] = kinds[1] if kinds[1] in ("shared", "independent") else "independent"
    if kinds[0] != kinds[1] and tuple(kinds) not in _NESTED_EFFECTS:
        return "they differ in effects="
    if not _among(*(getattr(p, "effect_networks", {}).values() for p in (small, large))):
        return "its effects have other weights"
    if small.options.get("ar", 0) > large.options.get("ar", 0):
        return "it lacks the autoregression"
    if small.options.get("ma", 0) > large.options.get("ma", 0):
        return "its moving average is shorter"
    lags, errors = (list(named.values()) for named in (large.weights.lags, large.weights.errors))
    needed, own_errors = small.panel.x, list(small.weights.errors.values())
    if not _among(small.weights.lags.values(), lags):
        return "it lacks that spatial lag"
    if not _among(own_errors, errors):
        is_durbin = not small.weights.lags and _among(own_errors, lags)
        # A Durbin model passes its effects through the filter, as only shared ones do.
        is_unfiltered = getattr(small, "has_unfiltered_effects", False)
        if not is_durbin or large.options.get("form") == "mess" or is_unfiltered:
            return "it lacks that spatial error"
        needed = np.dstack([needed, *(network.lag(needed) for network in own_errors)])
    if not _spans(large, needed):
        return "it lacks some of the regressors, or of their spatial lags"
    return ""


def _spans(problem: PanelProblem, needed: Array) -> bool:
    """Whether its regressors and effects do."""
    panel, effects = problem.panel, problem.options.get("effects")
    values = np.where(panel.present[:, :, None], np.dstack([panel.x, needed]), np.nan)
    lengths = np.maximum(np.sqrt(np.nansum(values**2, axis=(0, 1))), 1e-300)
    values = panel.without_effects(values / lengths, str(effects))
    x, wanted = np.split(values, [problem.k], axis=1)
    left = wanted - x @ np.linalg.lstsq(x, wanted, rcond=None)[0]
    return bool((np.linalg.norm(left, axis=0) < 1e-7).all())
