"""The remedies around random effects, serial correlation and unbalanced panels."""

from spreg_panel.diagnostics import bsjk_tests, bsk_tests, lm_tests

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
            "for lags of the response, see NetworkGMM, SpatialIV or HSAR",
            *(lambda other=other: fit(other, "y ~ x + lag(y)", **LEAVING) for other in others),
        )
        for name, others in ((DYN, (GMM, IV)), (VAR, (HSAR,)))
    },
    "the residual bootstrap with holes": (
        lambda: model(RE, **LEAVING | LAG).fit(cov_type="cluster").bootstrap(2),
        'Use kind="wild"',
        lambda: model(RE, **LEAVING | LAG).fit(cov_type="cluster").bootstrap(2, kind="wild"),
    ),
}

test_remedy = follows(CASES)
