"""Saved results: plain arrays and built-in values under a format number.

A file is a pickle of the single call ``spreg_panel.load(archive)``, so that `pickle.load` and
`statsmodels.api.load` open it too. The archive is a NumPy ``.npz`` whose member ``state`` is JSON,
in which ``{"$array": name}`` stands for another member. No class of ours is named in it.
"""

import io
import json
import os
import pickle
import uuid
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np

from ..._data.panel import Panel
from ..estimation import PanelProblem, PanelSolution
from .labels import TEXT_KINDS, State
from .panel import panel_state, restore_panel
from .solution import options_state, restore_options, solution_state

# A file has the oldest format that holds it. Format 2 adds clustered covariances and t tests, and
# format 3 options of NetworkGMM and the VAR whose defaults differ from what older files mean.
# Format 4 adds kinds of labels, such as decimals, and options that older releases lack.
# Format 5 adds more such options, and incomplete panels beyond fixed effects and SpatialIV.
FORMAT = 5
File: TypeAlias = str | os.PathLike[str] | IO[bytes]
# By model, what makes its results from the panel, the options, the saved solution and the format.
READERS: dict[str, Callable[[Panel, State, State, int], Any]] = {}


def pack(problem: PanelProblem, solution: PanelSolution) -> bytes:
    arrays: State = {}

    def set_aside(value: object) -> object:
        if isinstance(value, np.generic):
            return value.item()
        name = f"a{len(arrays)}"
        arrays[name] = value
        if not isinstance(value, np.ndarray) or value.dtype.hasobject:
            raise TypeError(f"A {type(value).__name__} cannot be saved.")
        return {"$array": name}

    state = {
        "format": max(problem.needed_format, solution.needed_format),
        "model": problem.model_name,
        "options": options_state(problem),
        "panel": panel_state(problem.panel),
        "fit": solution_state(problem.model_name, solution),
    }
    text = json.dumps(state, default=set_aside)
    if any(f'{{"{kind}": "' in text for kind in TEXT_KINDS):
        written = json.loads(text)
        text = json.dumps(written | {"format": max(written["format"], 4)})
    archive = io.BytesIO()
    np.savez(archive, state=np.frombuffer(text.encode(), dtype=np.uint8), **arrays)
    return archive.getvalue()


def write(result: object, target: File) -> None:
    """Write to an open file, or replace a path in one step so that no half file is left.

    What is to be written is read back first.
    """
    content = pickle.dumps(result, protocol=4)
    try:
        load(content)
    except Exception as error:
        raise ValueError(
            f"This result would not open again ({error}), so nothing was written. Refit on just "
            "the columns that the model needs, with ids and periods as plain numbers or text."
        ) from error
    if not isinstance(target, str | os.PathLike):
        target.write(content)
        return
    path = Path(target).resolve()
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        with scratch.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def load(source: File | bytes) -> Any:
    """Open a result written by its ``save`` method. No code in the file is run.

    To predict from new data, the saved formula is evaluated, with only what is known to be safe.

    Parameters
    ----------
    source : path, open binary file or bytes

    Returns
    -------
    The results object, with its model.
    """
    if isinstance(source, str | os.PathLike):
        source = Path(source).read_bytes()
    content = source if isinstance(source, bytes) else source.read()
    try:
        if not content.startswith(b"PK"):
            content = _ArchiveReader(io.BytesIO(content)).load()
        with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
            state = json.loads(
                arrays["state"].tobytes(),
                object_hook=lambda d: arrays[d["$array"]] if d.keys() == {"$array"} else d,
            )
        version = int(state["format"])
    except (pickle.PickleError, zipfile.BadZipFile, EOFError, KeyError, TypeError, ValueError) as e:
        raise ValueError(
            f"This is not a saved spreg_panel result, or it is damaged or cut short ({e})."
        ) from e
    if version > FORMAT or state.get("model") not in READERS:
        raise ValueError(
            f"This result ({state.get('model')}, format {version}) was saved by a newer release; "
            f"this one reads format {FORMAT}. Upgrade spreg_panel."
        )
    panel = restore_panel(state["panel"])
    options = restore_options(state["options"], panel)
    return READERS[state["model"]](panel, options, state["fit"], version)


# Files name this function, so they must find it at its public address.
load.__module__ = "spreg_panel"


class _ArchiveReader(pickle.Unpickler):
    """Takes the archive out of a saved file, and refuses any other pickle."""

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) != ("spreg_panel", "load"):
            raise pickle.UnpicklingError(f"it refers to {module}.{name}")
        return memoryview
