"""The remedies for covariances, bootstraps and tests work in the model that gives them."""

import numpy as np

from ..models.every_model import MODELS
from .following import (
    DATA,
    DYN,
    FE,
    GMM,
    GS,
    HSAR,
    RE,
    RING,
    VAR,
    W,
    first,
    fit,
    fitted,
    follows,
    model,
    same,
)

PLACES = {"coords": ("lon", "lat")}
DK = "driscoll-kraay"


def cov(name, kind="cluster", **options):
    return fitted(name).get_robustcov_results(kind, **options)


def wild(result, **options):
    return result.bootstrap(2, kind="wild", n_jobs=1, **options)


def draws(result, replications=2):
    return result.bootstrap(replications, n_jobs=1)


def slopes(count):
    return np.eye(len(fitted(HSAR).params))[fitted(HSAR).params.index.str.startswith("x")][:count]


def in_every_model(name):
    return {
        f"{name}: pairwise": (
            lambda: fitted(name).t_test_pairwise("x"),
            r"Use t_test\('a = b'\)",
            lambda: fitted(name).t_test(" = ".join(fitted(name).params.index[:2])).pvalue,
        ),
        f"{name}: uncorrected CD": (
            lambda: fit(name, data=first(9)).test_cross_dependence(use_correction=False),
            "Pass use_correction=True",
            lambda: fit(name, data=first(9)).test_cross_dependence(use_correction=True),
        ),
    }


def by_entity(name):
    return {
        f"{name}: one cluster": (
            lambda: cov(name, groups="one"),
            "one cluster.*Use smaller groups",
            lambda: cov(name, groups="id"),
        ),
        f"{name}: wide cutoff": (
            lambda: cov(name, "conley", cutoff=1e5, **PLACES),
            "Lower the cutoff",
            lambda: cov(name, "conley", cutoff=120, **PLACES),
        ),
    }


CASES = {
    **{k: v for name in MODELS for k, v in in_every_model(name).items()},
    **{k: v for name in (FE, RE, GS, GMM, VAR, DYN) for k, v in by_entity(name).items()},
    **{
        f"{name}: few clusters": (
            lambda name=name: cov(name, groups="lat"),
            r'Use smaller groups, or res.bootstrap\(kind="wild"\)',
            lambda name=name: cov(name, groups="id"),
            lambda name=name: wild(fitted(name), groups="lat"),
        )
        for name in (FE, RE, GS, GMM, DYN)
    },
    **{
        f"{name}: few clusters by {groups}, and no wild bootstrap": (
            lambda name=name, groups=groups: cov(name, groups=groups),
            r"too few.*Use smaller groups\.",
            lambda name=name: cov(name, groups="id"),
        )
        for name, groups in ((VAR, "lat"), (FE, "era"), (DYN, ["lat", "era"]))
    },
    "HSAR: few clusters": (
        lambda: cov(HSAR, groups="era"),
        r"rest on 4 clusters.*Use smaller groups\.",
        lambda: cov(HSAR, groups="t"),
    ),
    **{
        f"{name}: not over time": (
            lambda name=name: cov(name, DK),
            'Use cov_type="cluster" with groups of entities, or "conley"',
            lambda name=name: cov(name, groups="lon"),
            lambda name=name: cov(name, "conley", cutoff=200, **PLACES),
        )
        for name in (RE, GS, GMM, VAR)
    },
    "HSAR: not by entity": (
        lambda: cov(HSAR),
        'Use cov_type="driscoll-kraay".*or groups of whole periods',
        lambda: cov(HSAR, DK),
        lambda: cov(HSAR, groups="t"),
    ),
    **{
        f"{name}: long maxlags": (
            lambda name=name: cov(name, DK, maxlags=11),
            f"too few for maxlags=11. Lower it to {most} or less",
            lambda name=name, most=most: cov(name, DK, maxlags=most),
        )
        for name, most in ((HSAR, 10), (FE, 10), (DYN, 9))
    },
    "two periods for Driscoll and Kraay": (
        lambda: model(FE, data=first(2)).fit(cov_type=DK),
        r'2 periods are too few\. Use cov_type="cluster"',
        lambda: model(FE, data=first(2)).fit(cov_type="cluster"),
    ),
    "a gap for Driscoll and Kraay": (
        lambda: model(FE, data=DATA[DATA.t != 1993]).fit(cov_type=DK),
        "use an unbroken span.*number them",
        lambda: model(FE, data=DATA[DATA.t > 1993]).fit(cov_type=DK),
        lambda: model(FE, data=DATA[DATA.t != 1993].eval("n = t - (t > 1993)"), time="n").fit(
            cov_type=DK
        ),
    ),
    "three groupings": (
        lambda: cov(FE, groups=["id", "t", "lat"]),
        r"Give one grouping or two, such as \['id', 't'\]",
        lambda: cov(FE, groups=["id", "t"]),
    ),
    "groups of another shape": (
        lambda: cov(FE, groups=np.arange(25) // 5),
        "a column's name, a Series by row or by entity, or a list of two",
        lambda: same(cov(FE, groups=DATA.lat).bse, cov(FE, groups="lat").bse),
        lambda: same(cov(FE, groups=DATA.groupby("id").lat.first()).bse, cov(FE, groups="lat").bse),
        lambda: cov(FE, groups=[DATA.lat, "t"]),
    ),
    "a row without a group": (
        lambda: cov(FE, groups=DATA.lat.mask(DATA.index == 3)),
        "Give each row a group",
        lambda: cov(FE, groups=DATA.lat),
    ),
    "unreadable coords": (
        lambda: cov(FE, "conley", coords=np.ones((25, 2)), cutoff=200),
        "Give two columns.*a frame of those two, indexed by entity",
        lambda: same(
            cov(FE, "conley", coords=DATA.groupby("id")[["lon", "lat"]].first(), cutoff=200).bse,
            cov(FE, "conley", cutoff=200, **PLACES).bse,
        ),
    ),
    "latitude first": (
        lambda: cov(FE, "conley", coords=("lat", "lon"), cutoff=200),
        "Swap them",
        lambda: cov(FE, "conley", cutoff=200, **PLACES),
    ),
    "independent draws after clusters": (
        lambda: draws(cov(FE)),
        'Use kind="wild"',
        lambda: wild(cov(FE)),
    ),
    **{
        f"{name}: independent draws after {kind} {list(options)}": (
            lambda name=name, kind=kind, options=options: draws(cov(name, kind, **options)),
            "Use the fit's own intervals",
            lambda name=name, kind=kind, options=options: cov(name, kind, **options).conf_int(),
        )
        for name, kind, options in (
            (HSAR, DK, {}),
            (FE, DK, {}),
            (FE, "cluster", {"groups": "t"}),
            (DYN, "conley", PLACES | {"cutoff": 200}),
        )
    },
    "wild by period": (
        lambda: wild(fitted(FE), groups="t"),
        "Name such a grouping with groups=",
        lambda: wild(fitted(FE), groups="lat"),
    ),
    "wild impacts by region": (
        lambda: wild(fitted(FE), groups="lat", statistic=lambda r: r.impacts()),
        "use the entities as groups, or the clustered standard errors",
        lambda: wild(fitted(FE), groups="id", statistic=lambda r: r.impacts()),
        lambda: cov(FE, groups="lat").impacts(),
    ),
    "HSAR: wild": (
        lambda: wild(fitted(HSAR)),
        r'Use bootstrap\(\), or.*"driscoll-kraay"',
        lambda: draws(fitted(HSAR)),
        lambda: cov(HSAR, DK),
    ),
    "VAR: wild": (lambda: wild(fitted(VAR)), r"Use bootstrap\(\)", lambda: draws(fitted(VAR))),
    "few replications": (
        lambda: draws(fitted(DYN)).conf_int(alpha=0.3),
        "Use at least 6",
        lambda: draws(fitted(DYN), 6).conf_int(alpha=0.3),
    ),
    "no sample to rebuild": (
        lambda: draws(fit(GMM, predetermined="x")),
        "Use the sandwich standard errors",
        lambda: fit(GMM, predetermined="x").bse,
    ),
    **{
        f"HSAR: {count} restrictions": (
            lambda count=count: fitted(HSAR).wald_test(slopes(count), scalar=True),
            'Fit with cov_type="analytic"',
            lambda count=count: (
                model(HSAR).fit(cov_type="analytic").wald_test(slopes(count), scalar=True)
            ),
        )
        for count in (4, 15)
    },
    "more restrictions than clusters": (
        lambda: cov(FE, groups=DATA.lat > 1).wald_test("x = 2, spatial_lag = 0", scalar=True),
        "Test fewer, or use smaller clusters",
        lambda: cov(FE, groups=DATA.lat > 1).wald_test("x = 2", scalar=True),
        lambda: cov(FE).wald_test("x = 2, spatial_lag = 0", scalar=True),
    ),
    "repeated restrictions": (
        lambda: fitted(FE).wald_test("x = 2, 2 * x = 4", scalar=True),
        "Leave those out",
        lambda: fitted(FE).wald_test("x = 2", scalar=True),
    ),
    **{
        f"{name}: a test without weights": (
            lambda name=name, plain=plain: fit(name, plain, w=None, spatial="none").test_moran(),
            "Give some as w=",
            lambda name=name, plain=plain: fit(name, plain, w=None, spatial="none").test_moran(W),
        )
        for name in (FE, RE, GMM, VAR, DYN)
        for plain in [MODELS[name][0].removesuffix(" + slag(x)")]
    },
    **{
        f"{name}: Moran on the error's own matrix": (
            lambda name=name: fit(name, spatial="error").test_moran(),
            "Give another (matrix )?as w=",
            lambda name=name: fit(name, spatial="error").test_moran(RING),
        )
        for name in (FE, GS)
    },
    "VAR: too many moments to test": (
        lambda: model(VAR).fit("gmm").test_overidentification(),
        "no meaning. Use max_lags= or collapse=True",
        lambda: model(VAR, max_lags=2, collapse=True).fit("gmm").test_overidentification(),
    ),
    "GMM: too many moments to test": (
        lambda: fit(GMM, collapse=False, max_lags=None).test_overidentification(),
        "no meaning. Use max_lags= or collapse=True",
        lambda: fit(GMM, max_lags=1, collapse=True).test_overidentification(),
    ),
}

test_remedy = follows(CASES)
