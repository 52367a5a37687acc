"""Remedies in building and reading weights, and in laying out the rows."""

import numpy as np
import pandas as pd
import pytest

import spreg_panel as sp
from spreg_panel._data.weights.reading import by_period
from spreg_panel.weights import (
    combine,
    contiguity,
    distance,
    from_edges,
    groups,
    nearest,
    read,
    similarity,
)

from .following import CHANGING, DATA, FE, HSAR, RING, W, first, fit, follows, model, same

PLACES = first(1).set_index("id", drop=False).rename_axis(None)
LONLAT = {"ids": "id", "coords": ("lon", "lat")}
TWINS = PLACES.assign(lon=PLACES.lon.mask(PLACES.id == 1003, 0))
METRES = DATA.assign(lon=5e5 + 1e5 * DATA.lon, lat=4e6 + 1e5 * DATA.lat)
EDGES = W.stack().loc[lambda weight: weight > 0].rename_axis(["focal", "neighbor"]).reset_index()
LOCATION = PLACES[["lon", "lat"]]
AMBIGUOUS = DATA.t.map(lambda t: f"{t - 1990:02}/{2003 - t:02}/2001")
MONTHS = DATA.t.map(lambda t: pd.Timestamp(2001, t - 1990, 1).strftime("%b %Y"))
LETTERS = DATA.t.map(dict(zip(range(1991, 2003), "qwertyuiopas")))
SKIPPING = DATA[DATA.t != 1995]


def links(graph):
    assert graph.n == 25 and np.isfinite(graph.sparse.data).all()
    return graph.sparse.nnz > 0


def points(data=PLACES, crs=None):
    geopandas = pytest.importorskip("geopandas")
    return geopandas.GeoDataFrame(
        data, geometry=geopandas.points_from_xy(data.lon, data.lat), crs=crs
    )


def from_xy(data, crs):
    return pytest.importorskip("geopandas").GeoSeries.from_xy(data.lon, data.lat, crs=crs)


def conley(coords, data=DATA):
    options = {"coords": coords, "cutoff": 150}
    return model(FE, "y ~ x", data, spatial="none").fit(cov_type="conley", cov_kwds=options)


def predicts(location, **options):
    return list(by_period(sp.predicted_network(location, [0, 1], **options))) == [0, 1]


def tuned(w=W, periods=None, location=LOCATION, **options):
    found = sp.tune_predicted_network(location, w, periods, **{"radius": 3} | options)
    return predicts(location, **found)


def lagged(data=DATA, **columns):
    return fit(FE, "y ~ x + lag(x)", data.assign(**columns), spatial="none")


def ordered(labels):
    return pd.Categorical(labels, labels.unique(), ordered=True)


def pooled(labels):
    return model(HSAR, lag_groups=labels).fit().params.filter(like="spatial_lag").size == 5


CASES = {
    "similarity: no mean": (
        lambda: similarity(PLACES.assign(z=PLACES.z.mask(PLACES.id == 1001)), "z", "id"),
        "Fill it in",
        lambda: links(similarity(PLACES, "z", "id")),
    ),
    "similarity: ties": (
        lambda: similarity(PLACES, "lat", "id"),
        "more digits, or link entities with equal values by sp.weights.groups",
        lambda: links(similarity(PLACES.eval("lat = lat + z / 100"), "lat", "id")),
        lambda: links(groups(PLACES, "lat", "id")),
    ),
    "groups: two spellings": (
        lambda: groups(PLACES.assign(g=["North", "north "] * 12 + ["North"]), "g", "id"),
        "Spell each one way",
        lambda: links(groups(PLACES.assign(g="North"), "g", "id")),
    ),
    "groups: a changing column": (
        lambda: groups(DATA, "era", "id"),
        "Give the rows of one period, or one row for each entity",
        lambda: links(groups(first(1), "era", "id")),
    ),
    "groups: a row without an id": (
        lambda: groups(DATA.assign(id=DATA.id.mask(DATA.index == 0)), "lat", "id"),
        "Fill it in, or drop those rows",
        lambda: links(groups(DATA, "lat", "id")),
        lambda: links(groups(DATA.assign(id=DATA.id.mask(DATA.index == 0)).dropna(), "lat", "id")),
    ),
    "contiguity: points": (
        lambda: contiguity(points(crs=3857), "id"),
        "For points, use nearest or distance",
        lambda: links(nearest(points(crs=3857), 24, "id")),
        lambda: links(distance(points(crs=3857), "id")),
    ),
    "nearest: ties": (
        lambda: nearest(points(crs=3857), 1, "id"),
        'Use another k, or sp.weights.distance with decay="none" and a cutoff',
        lambda: links(nearest(points(crs=3857), 24, "id")),
        lambda: links(distance(points(crs=3857), "id", decay="none", cutoff=1.1)),
    ),
    "distance: no shapes": (
        lambda: distance(PLACES, "id"),
        r"as in coords=\('lon', 'lat'\)",
        lambda: links(distance(PLACES, **LONLAT)),
    ),
    "distance: a short cutoff": (
        lambda: distance(PLACES, cutoff=2, **LONLAT),
        "within 2 km. Raise cutoff=",
        lambda: links(distance(PLACES, cutoff=120, **LONLAT)),
    ),
    "distance: a fast decay": (
        lambda: distance(PLACES, decay="exponential", power=5, **LONLAT),
        "Lower power=, as to 0.004",
        lambda: links(distance(PLACES, decay="exponential", power=0.004, **LONLAT)),
    ),
    "distance: one place twice": (
        lambda: distance(TWINS, **LONLAT),
        'Correct their coordinates, or use sp.weights.distance with decay="exponential" or "none"',
        lambda: links(distance(PLACES, **LONLAT)),
        lambda: links(distance(TWINS, decay="exponential", **LONLAT)),
        lambda: links(distance(TWINS, decay="none", cutoff=120, **LONLAT)),
    ),
    "distance: no crs": (
        lambda: distance(points(), "id"),
        r"use .set_crs\(4326\) to get kilometres; if not, set their crs",
        lambda: same(
            distance(points().set_crs(4326), "id").sparse.data,
            distance(PLACES, **LONLAT).sparse.data,
        ),
        lambda: links(distance(points().set_crs(3857), "id")),
    ),
    "distance: projected columns": (
        lambda: distance(METRES, **LONLAT),
        "give shapes with their crs",
        lambda: links(distance(points(METRES, 32617), "id")),
    ),
    "conley: projected columns": (
        lambda: conley(("lon", "lat"), METRES),
        "give shapes with their crs, as from geopandas.GeoSeries.from_xy",
        lambda: conley(from_xy(METRES, 32617), METRES),
    ),
    "conley: no crs": (
        lambda: conley(points().geometry),
        r"as in .set_crs\(4326\)",
        lambda: same(conley(points().geometry.set_crs(4326)).bse, conley(("lon", "lat")).bse),
    ),
    "combine: a plain matrix": (
        lambda: combine(W, RING.to_numpy()),
        r"label a plain matrix with pd.DataFrame\(matrix, ids, ids\)",
        lambda: links(combine(W, pd.DataFrame(RING.to_numpy(), W.index, W.index))),
    ),
    "combine: other periods": (
        lambda: combine(CHANGING, sp.TimeVarying({1991: W, 1992: RING})),
        "Give both the same",
        lambda: links(by_period(combine(CHANGING, CHANGING))[1991]),
    ),
    "from_edges: ids by name": (
        lambda: from_edges(EDGES, "id"),
        r"as in ids=data\['id'\]",
        lambda: links(from_edges(EDGES, DATA["id"])),
    ),
    "from_edges: a link without a period": (
        lambda: from_edges(EDGES.assign(t=[np.nan] + [1] * 79), time="t"),
        "Give each link its period",
        lambda: links(by_period(from_edges(EDGES.assign(t=1), time="t"))[1]),
    ),
    "tuning: a short radius": (
        lambda: tuned(radius=1),
        "Raise radius=",
        tuned,
    ),
    "tuning: few entities": (
        lambda: tuned(entities=[1001, 1049]),
        "give more entities=",
        lambda: tuned(entities=list(W.index[:15])),
    ),
    "tuning: other labels": (
        lambda: tuned(location=LOCATION.reset_index(drop=True)),
        "Use the same labels",
        tuned,
    ),
    "tuning: no periods": (
        lambda: tuned(CHANGING),
        "Give a TimeVarying with its periods in time order, or one matrix alone",
        lambda: tuned(CHANGING, [1991, 1993]),
        lambda: tuned(W),
    ),
    "predicted network: a row per period": (
        lambda: sp.predicted_network(DATA.set_index("id").lon, [0, 1], radius=1),
        "one row per entity",
        lambda: predicts(DATA.groupby("id").lon.first(), radius=1),
    ),
    "layout: case": (
        lambda: lagged(DATA.rename(columns={"id": "ID"})),
        "use that name, or rename it",
        lambda: fit(FE, data=DATA.rename(columns={"id": "ID"}), entity="ID"),
        lagged,
    ),
    "layout: repeated rows": (
        lambda: lagged(pd.concat([DATA, DATA[:2]])),
        "Drop or combine the repeated rows",
        lambda: same(lagged(pd.concat([DATA, DATA[:2]]).drop_duplicates()), lagged()),
        lambda: lagged(pd.concat([DATA, DATA[:2]]).groupby(["id", "t"]).mean()),
    ),
    "layout: repeated columns": (
        lambda: lagged(DATA.rename(columns={"z": "x"})),
        "Rename them",
        lagged,
    ),
    "layout: a row without a period": (
        lambda: lagged(pd.concat([DATA, DATA[:1].assign(t=np.nan)])),
        "Fill it in, or drop those rows",
        lambda: same(lagged(pd.concat([DATA, DATA[:1].assign(t=np.nan)]).dropna()), lagged()),
    ),
    "layout: a subset of zeros and ones": (
        lambda: fit(FE, subset=(DATA.t > 1992) * 1),
        r"convert it with .astype\(bool\)",
        lambda: fit(FE, subset=((DATA.t > 1992) * 1).astype(bool)).nobs == 250,
    ),
    "labels: an entity without one": (
        lambda: pooled(PLACES.lat[1:].to_dict()),
        "Give each entity a label",
        lambda: pooled(PLACES.lat.to_dict()),
    ),
    "labels: another length": (
        lambda: pooled([0, 1, 2]),
        "Give a column name, a value per row, or a dict or Series by entity",
        lambda: pooled("lat"),
        lambda: pooled(DATA.lat.to_numpy()),
        lambda: pooled(PLACES.lat),
    ),
    "periods: no order": (
        lambda: lagged(t=LETTERS),
        "no clear order.*to numbers.*ordered pd.Categorical",
        lambda: same(lagged(t=ordered(LETTERS)), lagged()),
    ),
    "periods: two orders": (
        lambda: lagged(t=AMBIGUOUS),
        r"two orders.*pd.to_datetime\(..., format=...\)",
        lambda: fit(FE, data=DATA.assign(t=pd.to_datetime(AMBIGUOUS, format="%m/%d/%Y"))),
        lambda: same(lagged(t=ordered(AMBIGUOUS)), lagged()),
    ),
    "periods: alphabetical categories": (
        lambda: lagged(t=pd.Categorical(MONTHS, ordered=True)),
        "List them in time order, or pass the column as plain text",
        lambda: same(lagged(t=ordered(MONTHS)), lagged()),
        lambda: same(lagged(t=MONTHS), lagged()),
    ),
    "periods: a gap": (
        lambda: lagged(SKIPPING),
        "use an unbroken span.*number them 1, 2, 3",
        lambda: lagged(SKIPPING[SKIPPING.t > 1995]),
        lambda: lagged(SKIPPING, t=SKIPPING.t.rank(method="dense")),
    ),
}
test_following = follows(CASES)

GAL = "3\n1 1\n2\n2 2\n1 3\n3 1\n2\n"
GWT = "0 3 map id\n1 2 {0}\n2 1 {0}\n"
# The file's name and text, the bad options, the message, and for each remedy its options and links.
FILES = {
    "an unnamed island": (
        "w.gwt",
        GWT.format(1),
        {"values": "weights"},
        "List all entities in ids=",
        [({"ids": [1, 2, 3], "values": "weights"}, {(1, 2)})],
    ),
    "a distance of zero": (
        "w.gwt",
        GWT.format(0) + "2 3 7.5\n3 2 7.5\n",
        {"values": "inverse_distance"},
        'use values="binary"',
        [({"values": "binary"}, {(1, 2), (2, 3)})],
    ),
    "repeated ids": (
        "w.gal",
        GAL,
        {"ids": list("aac")},
        "List each once",
        [({"ids": list("abc")}, {("a", "b"), ("b", "c")})],
    ),
    "a short dict": (
        "w.gal",
        GAL,
        {"ids": {1: "a", 2: "b"}},
        "Add them",
        [({"ids": {1: "a", 2: "b", 3: "c"}}, {("a", "b"), ("b", "c")})],
    ),
    "numbers in another order": (
        "w.gal",
        GAL,
        {"ids": [2, 1, 3]},
        "leave ids out.*give ids as a dict",
        [({}, {(1, 2), (2, 3)}), ({"ids": {1: 2, 2: 1, 3: 3}}, {(1, 2), (1, 3)})],
    ),
}


@pytest.mark.parametrize("case", FILES)
def test_reading(case, tmp_path):
    name, text, bad, message, remedies = FILES[case]
    (path := tmp_path / name).write_text(text)
    with pytest.raises((sp.WeightsError, sp.PanelWarning), match=message):
        read(path, **bad)
    for options, expected in remedies:
        found = read(path, **options).adjacency.loc[lambda weight: weight > 0].index
        assert {tuple(sorted(map(str, p))) for p in found} == {tuple(map(str, p)) for p in expected}
