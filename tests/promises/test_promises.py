"""Programs and files made with an earlier release keep working."""

import inspect
import re
import subprocess
import sys
import warnings
from pathlib import Path

from numpy.testing import assert_allclose

import spreg_panel as sp

LISTED = Path(__file__).with_name("public_names.txt")
SAVED = sorted((Path(__file__).with_name("saved")).glob("*.pkl"))
USE = """
import numpy, warnings
warnings.simplefilter("ignore")
def use(r):
    is_var, ids = hasattr(r, "irf"), r._panel.entities
    moran = r.test_moran(numpy.eye(len(ids), k=2), w_ids=ids)
    return [r.summary(), moran, r.wald_test_terms(), r.get_prediction(),
            r.irf().summary_frame() if is_var else r.impacts()]
"""


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return re.sub(r" at 0x\w+", "", str(inspect.Signature(bare)))


def public_names():
    """Each name that this package defines, with its arguments."""
    for module in (sp, sp.datasets, sp.diagnostics, sp.plots, sp.simulate, sp.weights):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            is_built = inspect.isclass(value) and (
                hasattr(value, "from_formula") or name in ("TimeVarying", "Sample")
            )
            yield path + (signature(value) if inspect.isfunction(value) or is_built else "")
            owners = [
                c for c in getattr(value, "__mro__", []) if c.__module__.startswith("spreg_panel")
            ]
            for member in sorted({m for c in owners for m in vars(c) if not m.startswith("_")}):
                found = getattr(value, member)
                yield f"{path}.{member}" + (
                    signature(found) if inspect.isroutine(found) and callable(found) else ""
                )


def test_the_public_names_and_signatures_are_those_listed():
    """Add new lines to the list. A changed or lost line may break someone's program."""
    assert sorted(public_names()) == LISTED.read_text(encoding="utf-8").splitlines()


def test_a_file_of_format_2_keeps_its_covariance():
    result = sp.load(LISTED.with_name("saved") / "clustered_format_2.pkl")
    assert (result.method, result.cov_type, result.df_resid_inference) == (
        "heteroskedastic",
        "cluster",
        13,
    )
    assert_allclose(result.conf_int().loc["x"], [1.6646568191, 1.9424862776], rtol=1e-8)
    assert "clustered by id and t" in str(result.summary())


def test_every_model_has_a_saved_file_that_works_in_a_fresh_process():
    assert len({type(sp.load(path)) for path in SAVED}) == 8
    script = (
        f"{USE}\nimport pickle, sys\nfor p in sys.argv[1:]: print(use(pickle.load(open(p, 'rb'))))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, *SAVED], text=True)
    scope = {}
    with warnings.catch_warnings():
        exec(USE, scope)
        here = [str(scope["use"](sp.load(path))) for path in SAVED]
    assert printed.split() == " ".join(here).split()
