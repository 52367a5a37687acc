"""Where a formula finds the names that are not columns."""

import math
from typing import TypeAlias

import numpy as np
import patsy

Environment: TypeAlias = int | patsy.EvalEnvironment | None
_FUNCTIONS = {name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt")}
_FUNCTIONS["ln"] = np.log


class _Captured(patsy.EvalEnvironment):
    """One that the package has captured, and may pass on."""


class ChosenEnvironment(_Captured):
    """One that the caller has named, and so trusts even a loaded formula with."""


def capture(eval_env: Environment, depth: int) -> patsy.EvalEnvironment:
    """The namespace that the user means by `eval_env`, in a call `depth` frames above this one."""
    if isinstance(eval_env, _Captured):
        return eval_env
    if eval_env == -1:
        environment = patsy.EvalEnvironment([])
    else:
        environment = patsy.EvalEnvironment.capture(eval_env or 0, reference=depth + 1)
    kind = _Captured if eval_env in (None, -1) else ChosenEnvironment
    # np.log(x) works even where the caller has not imported NumPy.
    return kind([environment.namespace, {"np": np}], environment.flags)


def with_functions(environment: patsy.EvalEnvironment) -> patsy.EvalEnvironment:
    """With log, exp and their like, unless the caller has functions of those names for arrays."""
    ours = {
        name: function
        for name, function in _FUNCTIONS.items()
        if not callable(own := environment.namespace.get(name)) or own in vars(math).values()
    }
    return patsy.EvalEnvironment([ours, environment.namespace], environment.flags)
