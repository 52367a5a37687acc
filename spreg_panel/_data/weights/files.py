"""Read a file of weights, by its suffix."""

import codecs
import struct
import warnings
import zipfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.io
from scipy import sparse

from ..._errors import WeightsError, quoted
from ..index.ids import as_index
from .labelled import LabelledMatrix, link_matrix
from .neighbor_files import Lines, in_number_order, read_gal, read_gwt
from .table_files import as_ids, read_table, split_frame, split_text

_DAMAGE = ValueError, IndexError, KeyError, EOFError, struct.error, zipfile.BadZipFile
_ADVICE = {
    ".shp": "For shapes, use sp.weights.contiguity(geopandas.read_file(path), ids=...).",
    ".stswm": "In Stata, write it as text with spmatrix export.",
    ".spmat": "In Stata, write it as text with spmat export.",
}


def read_file(path: Path) -> LabelledMatrix:
    suffix = path.suffix.lower()
    if not path.is_file():
        raise WeightsError(f"{str(path)!r} is not an existing file. Check the path.")
    if suffix not in _READERS:
        advice = _ADVICE.get(suffix, "Rename or convert it, or pass the weights as an object.")
        raise WeightsError(
            f"{path.name} is not of a kind that is read as weights: {', '.join(_READERS)}. {advice}"
        )
    try:
        read = _READERS[suffix](path)
    except (*_DAMAGE, scipy.io.matlab.MatReadError) as error:
        if isinstance(error, WeightsError):
            raise
        raise WeightsError(
            f"{path.name} is not a valid {suffix[1:].upper()} file of weights: {error}. Correct "
            "it, or pass the weights as an object."
        ) from error
    return replace(read, ids=as_ids(read.ids))


def _text(path: Path) -> str:
    content = path.read_bytes()
    if not content.strip():
        raise ValueError("it is empty")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Only ids can depend on this, and those that it garbles match nothing.
        return content.decode("cp1252")


def _by_words(reader: Callable[[Lines, str], LabelledMatrix], path: Path) -> LabelledMatrix:
    return reader(
        [words for line in _text(path).splitlines() if (words := line.split())], path.name
    )


def _delimited(path: Path) -> LabelledMatrix:
    return read_table(split_text(_text(path)), path.name)


def _excel(path: Path) -> LabelledMatrix:
    sheets = pd.read_excel(path, None, header=None, dtype=object, keep_default_na=False)
    filled = {name: sheet for name, sheet in sheets.items() if not sheet.empty}
    if len(filled) != 1:
        raise WeightsError(
            f"{path.name} has {len(filled)} sheets with content ({quoted(filled)}). Pass one of "
            "them, as in pd.read_excel(path, sheet_name=..., index_col=0)."
        )
    return read_table(split_frame(*filled.values()), path.name)


def _stata(path: Path) -> LabelledMatrix:
    frame = pd.read_stata(path)
    return read_table([list(frame.columns), *split_frame(frame)], path.name)


def _matrix_market(path: Path) -> LabelledMatrix:
    return LabelledMatrix.of(scipy.io.mmread(path), None, path.name)


def _matlab(path: Path) -> LabelledMatrix:
    try:
        variables = scipy.io.loadmat(path)
    except NotImplementedError as error:
        raise WeightsError(
            f"{path.name} is in MATLAB's format 7.3. Save it again with save(name, 'W', '-v7')."
        ) from error
    square = {
        name: value
        for name, value in variables.items()
        if (sparse.issparse(value) or isinstance(value, np.ndarray)) and value.dtype.kind in "biuf"
        if value.ndim == 2 and value.shape[0] == value.shape[1] > 1
    }
    if len(square) != 1:
        raise WeightsError(
            f"{path.name} holds {len(square)} square matrices ({quoted(square)}). Pass the one "
            "you mean, as in scipy.io.loadmat(path)['W'], with w_ids=."
        )
    return LabelledMatrix.of(next(iter(square.values())), None, path.name)


def _arcgis(path: Path) -> LabelledMatrix:
    from libpysal.io.iohandlers.arcgis_swm import ArcGISSwmIO

    file = ArcGISSwmIO(str(path), "r")
    try:
        # Islands are reported with the fit.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            w = file.read()
    finally:
        file.close()
    ids, other_order = in_number_order(as_index(w.neighbors))
    links = [(i, j, v) for i in w.neighbors for j, v in zip(w.neighbors[i], w.weights[i])]
    focal, neighbor, values = zip(*links)
    matrix = link_matrix(focal, neighbor, np.array(values), ids, path.name)
    return LabelledMatrix(matrix, ids, other_order=other_order)


_READERS: dict[str, Callable[[Path], LabelledMatrix]] = {
    ".gal": partial(_by_words, read_gal),
    ".gwt": partial(_by_words, read_gwt),
    ".kwt": partial(_by_words, partial(read_gwt, is_kernel=True)),
    ".swm": _arcgis,
    ".mtx": _matrix_market,
    ".mat": _matlab,
    ".dta": _stata,
    **dict.fromkeys((".csv", ".tsv", ".txt", ".dat"), _delimited),
    **dict.fromkeys((".xlsx", ".xlsm", ".xls", ".ods"), _excel),
}
