"""The remedies of functions that fit no model are open to those functions."""

import numpy as np
import pandas as pd

import spreg_panel as sp
from spreg_panel.diagnostics import bsk_tests, cd_exponent, hausman, lm_tests, moran, pesaran_cd

from .following import (
    CHANGING,
    DATA,
    FE,
    KEYS,
    RE,
    W,
    first,
    fit,
    follows,
    model,
    same,
)

FLAT = DATA.assign(y=DATA.y.mask(DATA.id == 1001, 1.0))
CODES = DATA.assign(c=pd.Series(np.random.default_rng(0).integers(0, 99, 300)).map("{:03}".format))
PERSISTENT = DATA.assign(
    y=2 * DATA.groupby("id").z.cumsum() + DATA.groupby("id").v.cumsum(),
    x=DATA.groupby("id").z.cumsum(),
)
ON_A_COLUMN = {
    "defactor": lambda data, name: sp.defactor(data, name, **KEYS)[name],
    "moran": lambda data, name: moran(data, name, W, **KEYS),
    "pesaran_cd": lambda data, name: pesaran_cd(data, name, w=W, **KEYS),
    "cd_exponent": lambda data, name: cd_exponent(data, name, **KEYS).params,
}


def defactor(columns="y", data=DATA, **options):
    return sp.defactor(data, columns, **KEYS | options)[columns]


def pair(data=DATA, effects="entity", extra="", **how):
    fixed = model(FE, "y ~ x", data, effects=effects).fit(**how)
    return fixed, model(RE, "y ~ x" + extra, data, spatial="lag").fit(**how)


CASES = {
    **{
        f"{name}: leading zeros": (
            lambda call=call: call(CODES, "c"),
            r"Convert it with pd.to_numeric\.$",
            lambda call=call: call(CODES.assign(c=pd.to_numeric(CODES.c)), "c"),
        )
        for name, call in ON_A_COLUMN.items()
    },
    "moran: dates": (
        lambda: moran(DATA.assign(c=pd.to_datetime(DATA.z, unit="D")), "c", W, **KEYS),
        r"Convert it to a number\.$",
        lambda: moran(DATA, "z", W, **KEYS),
    ),
    **{
        f"{name}: a gap": (
            lambda name=name: ON_A_COLUMN[name](DATA[1:], "y"),
            "keep the entities and periods that are complete",
            lambda name=name: ON_A_COLUMN[name](DATA[DATA.id > 1001], "y"),
            lambda name=name: ON_A_COLUMN[name](DATA[DATA.t > 1991], "y"),
        )
        for name in ("defactor", "cd_exponent")
    },
    **{
        f"{name}: a constant series": (
            lambda name=name: ON_A_COLUMN[name](FLAT, "y"),
            "Leave those entities out",
            lambda name=name: ON_A_COLUMN[name](FLAT[FLAT.id > 1001], "y"),
        )
        for name in ("pesaran_cd", "cd_exponent")
    },
    "defactor: one constant series": (
        lambda: defactor(data=FLAT),
        "Leave those entities out",
        lambda: defactor(data=FLAT[FLAT.id > 1001]),
    ),
    "defactor: a constant column": (
        lambda: defactor(["y", "size"]),
        "Leave it out of columns",
        defactor,
    ),
    "defactor: few periods": (
        lambda: defactor(["y", "x"], first(3)),
        "De-factor fewer columns together, or use a longer panel",
        lambda: defactor("y", first(3)),
        lambda: defactor(["y", "x"], first(4)),
    ),
    "defactor: no season": (
        lambda: defactor(seasonal=True),
        "such as seasonal=4",
        lambda: same(defactor(seasonal=4), defactor(data=DATA.eval("q = t % 4"), seasonal="q")),
    ),
    "defactor: a group of one": (
        lambda: defactor(groups=DATA.lat.mask(DATA.id == 1001, 9)),
        "Merge small groups",
        lambda: same(defactor(groups="lat").groupby([DATA.lat, DATA.t]).sum(), 0),
    ),
    "moran: no time": (
        lambda: moran(DATA, "y", W, entity="id"),
        "name the period's column with time=",
        lambda: moran(DATA, "y", W, **KEYS),
    ),
    **{
        f"{test.__name__}: changing weights": (
            lambda test=test: test("y ~ x", DATA, CHANGING, **KEYS),
            r"fit a model and use its test_moran\(\)",
            lambda: fit(FE, "y ~ x", w=CHANGING, spatial="none").test_moran(),
        )
        for test in (lm_tests, bsk_tests)
    },
    "lm_tests: an absorbed term": (
        lambda: lm_tests("y ~ x + size", DATA, W, effects="entity", **KEYS),
        "absorb size.*Drop those terms",
        lambda: lm_tests("y ~ x", DATA, W, effects="entity", **KEYS),
    ),
    "lm_tests: an absorbed response": (
        lambda: lm_tests("size ~ x", DATA, W, effects="entity", **KEYS),
        "absorb the response size.*Use one that varies",
        lambda: lm_tests("y ~ x", DATA, W, effects="entity", **KEYS),
    ),
    "hausman: serial correlation": (
        lambda: hausman(*pair(PERSISTENT)),
        r'Give it fits with cov_type="cluster"\.',
        lambda: hausman(*pair(PERSISTENT, cov_type="cluster")),
    ),
    "hausman: serial correlation in the classic test": (
        lambda: hausman(*pair(PERSISTENT), method="classic"),
        'Give it fits with cov_type="cluster", and use method="mundlak"',
        lambda: hausman(*pair(PERSISTENT, cov_type="cluster"), method="mundlak"),
    ),
    "hausman: classic with clusters": (
        lambda: hausman(*pair(cov_type="cluster"), method="classic"),
        'Use method="mundlak"',
        lambda: hausman(*pair(cov_type="cluster"), method="mundlak"),
    ),
    "hausman: two-way effects": (
        lambda: hausman(*pair(effects="both")),
        'give random effects period dummies, and use method="mundlak"',
        lambda: hausman(*pair(effects="both", extra=" + C(t)")),
    ),
    "hausman: time effects alone": (
        lambda: hausman(*pair(effects="time", extra=" + C(t)")),
        'give the fixed effects model effects="entity" or "both"',
        lambda: hausman(*pair()),
        lambda: hausman(*pair(effects="both", extra=" + C(t)")),
    ),
    "hausman: Mundlak's terms": (
        lambda: hausman(pair()[0], fit(RE, spatial="lag", mundlak=True)),
        r"test the terms mean\(x\)",
        lambda: fit(RE, spatial="lag", mundlak=True).wald_test("mean(x) = 0", scalar=True),
    ),
}

test_remedy = follows(CASES)
