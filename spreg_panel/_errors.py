"""Errors and warnings, and the helpers that word them."""

import inspect
import os
import warnings
from collections.abc import Callable, Collection, Iterable
from numbers import Integral

_PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep


class PanelDataError(ValueError):
    """The data or the formula cannot be used as given.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> sample = sp.simulate.hsar(5, 20, seed=0)
    >>> sp.HSAR.from_formula("y ~ x", sample.data.iloc[1:], sample.w)
    Traceback (most recent call last):
    spreg_panel._errors.PanelDataError: The panel is unbalanced: there is no row for (0, 0)...
    """


class WeightsError(ValueError):
    """The spatial weights are invalid, or do not match the data.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> sample = sp.simulate.hsar(5, 20, seed=0)
    >>> sp.HSAR.from_formula("y ~ x", sample.data, sample.w.toarray()[:4])
    Traceback (most recent call last):
    spreg_panel._errors.WeightsError: w must be a square matrix, but has shape (4, 5).
    """


class IdentificationError(ValueError):
    """The data cannot determine some of the model's parameters.

    Collinear terms raise a subclass that is also a `PanelDataError`.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> sample = sp.simulate.hsar(5, 20, seed=0)
    >>> sp.HSAR.from_formula("y ~ x + I(2 * x)", sample.data, sample.w).fit()
    Traceback (most recent call last):
    spreg_panel._errors.DeficientDataError: I(2 * x) is collinear with x within 5 entities...
    """


class DeficientDataError(IdentificationError, PanelDataError):
    """Collinear terms or too few observations, which callers may catch as either kind."""


class ProblemSizeError(MemoryError, ValueError):
    """The problem needs more memory than is available.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> isinstance(sp.ProblemSizeError(), MemoryError)  # So `except MemoryError` catches it.
    True
    """


class UnknownOptionError(TypeError, ValueError):
    """An unknown keyword: a TypeError as usual in Python, a ValueError like all bad input."""


class PanelWarning(UserWarning):
    """Something about the sample deserves a look: islands, or entities left out.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> import warnings
    >>> sample = sp.simulate.hsar(5, 20, seed=0)
    >>> with warnings.catch_warnings(action="error", category=sp.PanelWarning):
    ...     sp.HSAR.from_formula("y ~ x", sample.data.loc[:3], sample.w)
    Traceback (most recent call last):
    spreg_panel._errors.PanelWarning: w has 1 entity not in the data (4)...
    """


class EstimationWarning(UserWarning):
    """An estimate is on its bound or weakly identified, or a test is unreliable.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> import warnings
    >>> sample = sp.simulate.hsar(10, 8, seed=0)
    >>> with warnings.catch_warnings(action="error", category=sp.EstimationWarning):
    ...     sp.HSAR.from_formula("y ~ x", sample.data, sample.w).fit()
    Traceback (most recent call last):
    spreg_panel._errors.EstimationWarning: 1 parameter weakly identified...
    """


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the first caller outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def first_few(items: Iterable[object], limit: int = 5, total: int | None = None) -> str:
    """Write 'a, b, c and 7 more'. `total` is the full count if `items` is only the start."""
    items = list(items)
    shown = ", ".join(str(item) for item in items[:limit])
    rest = (len(items) if total is None else total) - limit
    return f"{shown} and {rest} more" if rest > 0 else shown


def quoted(items: Iterable[object], limit: int = 5) -> str:
    """Like `first_few`, with text in quotes so that spaces and types can be seen."""
    return first_few((repr(str(i)) if isinstance(i, str) else i for i in items), limit)


def count(number: int, noun: str) -> str:
    """Write '1 entity' or '3 entities'."""
    plural = noun[:-1] + "ies" if noun.endswith("y") else noun + "s"
    return f"{number} {noun if number == 1 else plural}"


def check_choice(name: str, value: object, valid: Collection[object]) -> None:
    if not any(isinstance(value, type(option)) and value == option for option in valid):
        raise ValueError(f"{name}={value!r} is not valid. Choose from {quoted(valid, 20)}.")


def check_integer(name: str, value: object, minimum: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")


def check_fraction(name: str, value: object) -> None:
    if not isinstance(value, float) or not 0 < value < 1:
        raise ValueError(f"{name} must be a number strictly between 0 and 1, not {value!r}.")


def reject_unknown(unknown: Collection[str], function: Callable[..., object], **hints: str) -> None:
    """Raise for keywords that `function` collected in ``**unknown``, listing its own. `hints` are
    for those that other models take."""
    if unknown:
        parameters = inspect.signature(function).parameters.values()
        valid = ", ".join(p.name for p in parameters if p.default is not p.empty)
        hint = "".join(f" {hints[name]}" for name in unknown if name in hints)
        raise UnknownOptionError(
            f"Unknown option {quoted(unknown)}. The options are {valid}.{hint}"
        )


def check_stopping_rule(maxiter: int, tol: float) -> None:
    check_integer("maxiter", maxiter, 0)
    check_fraction("tol", tol)
