"""`sp.weights`, against the definitions written out."""

import geopandas
import libpysal
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spreg_panel as sp

from ..county_panel import IDS, LINKS, POINTS, N, W, as_frame, assert_same, fit, panel
from ..support import quietly

COORDS = {"ids": "id", "coords": ("lon", "lat")}
PLACES = pd.DataFrame({"id": IDS, "lon": 170 + 20 * POINTS[:, 0], "lat": 40 + 30 * POINTS[:, 1]})
LONG = panel().merge(PLACES).sample(frac=1, random_state=0)
OFF = ~np.eye(N, dtype=bool)


def haversine():
    lon, lat = np.radians(PLACES[["lon", "lat"]].to_numpy().T)
    across = np.outer(np.cos(lat), np.cos(lat)) * np.sin((lon[:, None] - lon) / 2) ** 2
    return 2 * 6371.0088 * np.arcsin(np.sqrt(np.sin((lat[:, None] - lat) / 2) ** 2 + across))


def as_points(frame, crs=4326):
    return geopandas.GeoDataFrame(
        frame, geometry=geopandas.points_from_xy(frame.lon, frame.lat), crs=crs
    )


@pytest.mark.parametrize("kind", ["queen", "rook"])
def test_contiguity_from_a_long_frame(kind):
    states = geopandas.read_file(libpysal.examples.get_path("us48.shp")).set_index("STATE_NAME")
    right = libpysal.graph.Graph.build_contiguity(states, rook=kind == "rook")
    long = pd.concat([states, states[::-1]]).reset_index()
    assert as_frame(sp.weights.contiguity(long, ids="STATE_NAME", kind=kind)).equals(
        as_frame(right)
    )


def test_nearest_and_distance_on_the_sphere():
    km = haversine()
    for where, keys in ((LONG, COORDS), (as_points(LONG), {"ids": "id"})):
        assert_allclose(
            as_frame(sp.weights.nearest(where, 3, **keys)), OFF & (km.argsort().argsort() <= 3)
        )
        for options, right in (
            ({}, 1 / (km + ~OFF)),
            ({"power": 2, "cutoff": 300}, (km <= 300) / (km + ~OFF) ** 2),
            ({"decay": "exponential", "power": 0.01}, np.exp(-0.01 * km)),
            ({"decay": "none", "cutoff": 200}, km <= 200),
        ):
            assert_allclose(as_frame(sp.weights.distance(where, **keys, **options)), OFF * right)


def test_shapes_on_a_plane():
    plane = PLACES.assign(lon=POINTS[:, 0], lat=POINTS[:, 1])
    assert_same(fit(w=sp.weights.nearest(as_points(plane, 3857), 4, ids="id"), standardize="row"))
    with pytest.warns(sp.PanelWarning, match="no crs"):
        assert_allclose(as_frame(sp.weights.nearest(as_points(plane, None), 4, ids="id")), LINKS)


def test_similarity_and_groups():
    means = LONG.groupby("id").z.mean().to_numpy()
    right = OFF / (np.abs(means[:, None] - means) + ~OFF)
    assert_allclose(as_frame(sp.weights.similarity(LONG, "z", ids="id")), right)
    assert_allclose(as_frame(sp.weights.similarity(LONG.set_index(["id", "year"]), "z")), right)
    blocks = sp.weights.groups(LONG.assign(g=LONG.id // 10), "g", ids="id")
    assert_allclose(as_frame(blocks), OFF & (IDS[:, None] // 10 == IDS // 10))
    assert blocks.isolates.tolist() == [60]


def test_edges_keep_islands_and_periods():
    links = LINKS & (IDS != 9) & (IDS != 9)[:, None]
    edges = pd.DataFrame(IDS[np.argwhere(links)], columns=["a", "b"])
    graph = sp.weights.from_edges(edges, ids=LONG.id)
    assert_allclose(as_frame(graph), links)
    assert as_frame(sp.weights.from_edges(graph.adjacency)).equals(as_frame(graph))
    by_year = pd.concat([edges.assign(year=year).iloc[year - 2000 :] for year in range(2000, 2010)])
    right = {
        year: sp.weights.from_edges(part[["a", "b"]], IDS) for year, part in by_year.groupby("year")
    }
    with quietly():
        assert_same(fit(w=graph), fit(w=1.0 * links, w_ids=IDS))
        changing = fit(w=sp.weights.from_edges(by_year, IDS, "year"), standardize="row")
        assert_same(changing, fit(w=sp.TimeVarying(right), standardize="row"))


def test_combining_matches_by_id():
    other = pd.DataFrame(haversine(), IDS, IDS)
    turned = other.iloc[::-1, ::-1]
    assert_allclose(as_frame(sp.weights.combine(W, turned, 0.3)), 0.3 * W + 0.7 * other)
    assert_allclose(as_frame(sp.weights.combine(turned, W, how="product")), W * other)
    changing = sp.weights.combine(W, sp.TimeVarying({1: W, 2: 0 * W}))
    assert sp.weights.describe(changing).loc["row_standardized"].tolist() == [True, False]


def test_describe():
    path = np.pad(np.eye(3, k=1) + np.eye(3, k=-1), (0, 1))
    facts = sp.weights.describe(path)
    wanted = ["entities", "links", "islands", "island_ids", "components", "symmetric", "mutual"]
    assert facts[wanted].tolist() == [4, 4, 1, [3], 2, True, 1.0]
    assert facts["admissible_range"] == pytest.approx((-(0.5**0.5), 0.5**0.5), rel=1e-5)
    assert not sp.weights.describe(path, "row")["symmetric"]


TWINS = PLACES.assign(lon=PLACES.lon.mask(IDS < 3, 0), lat=PLACES.lat.mask(IDS < 3, 0))
PAIR = pd.DataFrame({"focal": [1, 2], "neighbor": [2, 1]})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda w: w.nearest(TWINS, 2, **COORDS), r"same place: \(1, 2\)"),
        (lambda w: w.distance(TWINS, **COORDS), "same place"),
        (lambda w: w.similarity(TWINS, "lon", ids="id"), r"equal means for \(1, 2\)"),
        (lambda w: w.nearest(PLACES, N, **COORDS), "at most 59"),
        (lambda w: w.nearest(PLACES, 2, ids="id"), "no shapes.*coords="),
        (lambda w: w.nearest(PLACES, 2, ids="id", coords=("lat", "lon")), "longitude comes first"),
        (lambda w: w.nearest(LONG, 2, ids="id", coords=("x", "z")), "'x' changes within"),
        (lambda w: w.distance(PLACES, cutoff=0.1, **COORDS), "within 0.1 km"),
        (lambda w: w.distance(PLACES, decay="exponential", **COORDS), "Lower power="),
        (lambda w: w.contiguity(as_points(PLACES), ids="id"), "needs polygons"),
        (lambda w: w.groups(LONG, "year", ids="id"), "changes within"),
        (lambda w: w.from_edges(PAIR, ids=[1, 3]), "links of 2, which are not among"),
        (lambda w: w.from_edges(pd.concat([PAIR, PAIR])), "listed twice"),
        (lambda w: w.from_edges(PAIR.assign(a=1, b=2)), "time="),
        (lambda w: w.combine(W, W.iloc[1:, 1:]), "Only one of the two has 1"),
    ],
)
def test_what_cannot_be_built(call, message):
    with pytest.raises(ValueError, match=message):
        call(sp.weights)


def test_points_at_one_place_and_ties():
    assert sp.weights.distance(TWINS, decay="exponential", power=0.01, **COORDS)[1][2] == 1
    line = pd.DataFrame({"id": [1, 2, 3], "lon": [0, 1, 2], "lat": 0})
    with pytest.warns(sp.PanelWarning, match="For 2, .* arbitrary"):
        sp.weights.nearest(line, 1, **COORDS)
