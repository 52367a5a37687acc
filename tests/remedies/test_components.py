"""The remedies around random effects, serial correlation and unbalanced panels."""

from functools import cache

import numpy as np

import spreg_panel as sp
from spreg_panel.diagnostics import bsjk_tests, bsk_tests, lm_tests, lr_test

from .following import (
    CHANGING,
    DATA,
    DYN,
    FE,
    GMM,
    GS,
    HSAR,
    IV,
    KEYS,
    NEXT,
    RE,
    VAR,
    W,
    first,
    fit,
    follows,
    model,
)

LATE = DATA[(DATA.id > 1005) | (DATA.t > 1992)]
LEAVING = {"data": LATE, "unbalanced": "exit", "standardize": "row"}
LAG = {"spatial": "lag"}
NEWCOMER = DATA.assign(y=DATA.y.mask(DATA.id == 1001))
HIGH = LATE.assign(y=LATE.y + 100)
BIENNIAL = DATA.assign(y=DATA.y.mask(DATA.t % 2 == 0))
STRANDED = DATA[~DATA.id.isin(W.columns[W.loc[1001] > 0]) | (DATA.t > 1992)]
STRANDED = STRANDED.assign(y=STRANDED.y + 100, alone=(STRANDED.id == 1001) & (STRANDED.t <= 1992))


def long_panel_with_an_entrant():
    sample = sp.simulate.hsar(8, 60, slope=2.0, seed=0)
    data = sample.data.rename_axis(["id", "t"]).reset_index()
    data = data.assign(y=data.y + 100 * (data.id == 3))[(data.id != 3) | (data.t > 0)]
    return LEAVING | {"data": data, "w": sample.w, "formula": "y ~ x"}


UNEVEN = long_panel_with_an_entrant()


def demeaned(data):
    return data.assign(y=data.y - data.groupby("id").y.transform("mean"))


def lag_of(name):
    return {} if name == HSAR else LAG


@cache
def with_effects(effects):
    return fit(RE, spatial="error", effects=effects)


@cache
def at_a_unit_root():
    drift = np.sin(DATA.id) * (DATA.t - 1991) ** 2 / 10
    return fit(FE, data=DATA.assign(y=DATA.y + drift), ar=1)


def without_the_newcomer():
    rest = W.iloc[1:, 1:]
    return fit(RE, data=DATA[DATA.id != 1001], w=rest, effects="separate", **LAG)


CASES = {
    "moments with other effects": (
        lambda: model(RE, effects="independent").fit("gm"),
        'Use method="ml"',
        lambda: model(RE, effects="independent").fit("ml"),
    ),
    "moments on changing weights": (
        lambda: model(RE, w=CHANGING, **LAG).fit("gm"),
        'Use method="ml"',
        lambda: model(RE, w=CHANGING, **LAG).fit("ml"),
    ),
    "separate effects on changing weights": (
        lambda: fit(RE, w=CHANGING, effects="separate", **LAG),
        "Give one matrix",
        lambda: fit(RE, effects="separate", **LAG),
    ),
    "separate effects of a new entity": (
        lambda: without_the_newcomer().predict(NEXT, w=W),
        "Fit again with their rows, and NaN for their responses",
        lambda: fit(RE, data=NEWCOMER, effects="separate", **LAG).predict(NEXT),
    ),
    "an autoregression on two periods": (
        lambda: fit(RE, data=first(2), ar=1, **LAG),
        "Use ar=0",
        lambda: fit(RE, data=first(2), ar=0, **LAG),
    ),
    "the same with fixed effects": (
        lambda: fit(FE, data=first(2), ar=1),
        "Lower ar=",
        lambda: fit(FE, data=first(2), ar=0),
    ),
    **{
        f"{name}: a forecast that skips a period": (
            lambda name=name: fit(name, ar=1, **LAG).forecast(data=NEXT.assign(t=2005)),
            r"every period from the one after 2002 on. For other periods, use predict\(\)",
            lambda name=name: fit(name, ar=1, **LAG).forecast(data=NEXT),
            lambda name=name: fit(name, ar=1, **LAG).predict(NEXT.assign(t=2005)),
        )
        for name in (FE, RE)
    },
    "bsjk_tests: two periods": (
        lambda: bsjk_tests("y ~ x", first(2), W, **KEYS),
        "Use bsk_tests on two, and lm_tests on one",
        lambda: bsk_tests("y ~ x", first(2), W, **KEYS),
        lambda: lm_tests("y ~ x", first(1), W, **KEYS),
    ),
    **{
        f"{name}: absent rows": (
            lambda name=name: fit(name, data=LATE),
            'With unbalanced="exit"',
            lambda name=name: fit(name, **LEAVING),
        )
        for name in (HSAR, FE, RE, GS, GMM, IV)
    },
    **{
        f"{name}: absent rows": (
            lambda name=name: fit(name, data=LATE),
            "for lags of the response, NetworkGMM, SpatialIV and HSAR",
            *(lambda other=other: fit(other, "y ~ x + lag(y)", **LEAVING) for other in others),
        )
        for name, others in ((DYN, (GMM, IV)), (VAR, (HSAR,)))
    },
    **{
        f"{name}: averages that lose a neighbour": (
            lambda name=name: fit(name, data=HIGH, unbalanced="exit", **lag_of(name)),
            'depends on the response\'s origin.*Pass standardize="row"',
            lambda name=name: fit(name, **LEAVING | {"data": HIGH} | lag_of(name)),
        )
        for name in (HSAR, FE, RE, GS, GMM, IV)
    },
    "HSAR: an entrant of another level": (
        lambda: model(HSAR, **UNEVEN).fit(),
        'largely on one period.*Use cov_type="analytic", or subtract each entity',
        lambda: model(HSAR, **UNEVEN).fit(cov_type="analytic"),
        lambda: model(HSAR, **UNEVEN | {"data": demeaned(UNEVEN["data"])}).fit(),
    ),
    "an entity that is stranded for a while": (
        lambda: fit(FE, **LEAVING | {"data": STRANDED}),
        r"no neighbour is left at \(1001, 1991\).*Leave those rows out.*or add a regressor",
        lambda: fit(FE, **LEAVING | {"data": STRANDED[~STRANDED.alone]}),
        lambda: fit(FE, "y ~ x + alone", **LEAVING | {"data": STRANDED}),
    ),
    **{
        f"{name}: responses in every second period": (
            lambda name=name: fit(name, data=BIENNIAL, ar=1, **LAG),
            "two consecutive periods.*leave out the periods in between; otherwise use ar=0",
            lambda name=name: fit(name, data=BIENNIAL.dropna(), ar=1, **LAG),
            lambda name=name: fit(name, data=BIENNIAL, ar=0, **LAG),
        )
        for name in (FE, RE)
    },
    "an empty period before a lag": (
        lambda: fit(DYN, data=DATA.assign(y=DATA.y.mask(DATA.t == 1993))),
        "keep only the periods on one side",
        lambda: fit(DYN, data=DATA[DATA.t > 1993]),
    ),
    "absent rows that lack only a response": (
        lambda: fit(FE, data=DATA.drop(index=DATA.index[7])),
        "give the row a NaN",
        lambda: fit(FE, data=DATA.assign(y=DATA.y.drop(index=DATA.index[7]))),
    ),
    "exit in a model without it": (
        lambda: fit(DYN, **LEAVING),
        "Other models take",
        lambda: fit(GMM, "y ~ x + lag(y)", **LEAVING),
    ),
    "a test on absent rows": (
        lambda: bsjk_tests("y ~ x", LATE, W, **KEYS),
        "keep entities and periods that are complete. This needs a balanced panel",
        lambda: bsjk_tests("y ~ x", LATE[LATE.t > 1992], W, **KEYS),
    ),
    "a ratio of pooled and separate effects": (
        lambda: lr_test(with_effects("none"), with_effects("separate")),
        'Test in two steps, through effects="independent"',
        lambda: lr_test(with_effects("none"), with_effects("independent")),
        lambda: lr_test(with_effects("independent"), with_effects("separate")),
    ),
    "intervals at a unit root": (
        lambda: at_a_unit_root().get_prediction(NEXT).predicted_mean,
        r"reflects that bound alone. For later periods, use get_forecast\(\)",
        lambda: at_a_unit_root().get_forecast(data=NEXT).se_mean,
    ),
    "the residual bootstrap with holes": (
        lambda: model(RE, **LEAVING | LAG).fit(cov_type="cluster").bootstrap(2),
        'Use kind="wild"',
        lambda: model(RE, **LEAVING | LAG).fit(cov_type="cluster").bootstrap(2, kind="wild"),
    ),
}

test_remedy = follows(CASES)
