"""Build, read and describe spatial weights. They come as libpysal Graphs, labelled by id and not
standardised: pass ``standardize="row"`` to the model."""

from ._attributes import groups, similarity
from ._describe import describe
from ._geography import contiguity, distance, nearest
from ._operations import combine, drop_diagonal
from ._reading import from_edges, read

__all__ = [
    "combine",
    "contiguity",
    "describe",
    "distance",
    "drop_diagonal",
    "from_edges",
    "groups",
    "nearest",
    "read",
    "similarity",
]
