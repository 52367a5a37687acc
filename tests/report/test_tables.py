"""Our table, and our results in other packages' tables."""

from xml.etree import ElementTree

import maketables
import pytest
import statsmodels.formula.api as smf
from linearmodels import PanelOLS
from stargazer.stargazer import Stargazer
from statsmodels.iolib.summary2 import summary_col

import spreg_panel as sp

from ..fits import DATA, FE, W, fit, fitted
from ..models.panel_var.test_model import saved_example as vector_fit

AWKWARD = "a_b & 5% <i>"


def test_what_the_table_holds():
    lag, hsar = fitted("lag"), fitted("hsar")
    columns = {
        "FE": lag,
        "HSAR": hsar,
        "Impacts": lag.impacts(),
        "OLS": smf.ols("y ~ x", DATA).fit(),
    }
    table = sp.compare(columns, labels={"z": "Zed"}, rows={"Sample": list("abcd")}).as_frame()
    assert table.loc["x", "FE"] == f"{lag.params['x']:.3f}***"
    assert table.iloc[1, 0] == f"({lag.bse['x']:.3f})"
    assert table.loc["x", "HSAR"].startswith(f"{hsar.mean_group().params['x']:.3f}")
    assert (table.loc["Zed", "HSAR"], table.loc["total[x]", "FE"]) == ("", "")
    assert table.loc[["Effects", "Entities", "Periods", "Sample"], "FE"].tolist() == [
        "entity",
        "30",
        "14",
        "a",
    ]
    t_values = sp.compare([lag], below="t", stars=False, digits=1, keep=["z"]).as_frame()
    assert t_values.iloc[:2, 0].tolist() == [f"{lag.params['z']:.1f}", f"({lag.tvalues['z']:.1f})"]
    with pytest.raises(ValueError, match="keep names 'q'"):
        sp.compare([lag], keep=["q"])


def test_linearmodels_results():
    peer = PanelOLS.from_formula("y ~ x + EntityEffects", DATA.set_index(["id", "t"])).fit()
    assert sp.compare([peer]).as_frame().iloc[1, 0] == f"({peer.std_errors['x']:.3f})"


def test_a_failed_fit_is_marked():
    with pytest.warns(Warning, match="did not converge"):
        failed = fitted("lag").model.fit(maxiter=1)
    assert "A: the fit did not converge." in sp.compare({"A": failed}).as_text()


def test_names_stay_text():
    result = fit(FE, f"y ~ Q('{AWKWARD}')", W, DATA.rename(columns={"x": AWKWARD}))
    table = sp.compare({AWKWARD: result}, title=AWKWARD)
    assert table.as_text().count(AWKWARD) == 3
    assert table.as_latex().count(r"a\_b \& 5\% \textless{}i\textgreater{}") == 3
    for shown, times in ((table, 3), (result, 2), (result.summary(), 2), (result.impacts(), 3)):
        page = ElementTree.fromstring(f"<div>{shown._repr_html_().replace('<br>', '')}</div>")
        assert "".join(page.itertext()).count(AWKWARD) == times


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
def test_other_packages_tables():
    results = [
        *map(fitted, ("lag", "random", "network", "dynamic", "sections", "hsar")),
        vector_fit(),
    ]
    for result in results:
        value = f"{result.params.iloc[1]:.3f}"
        assert value in summary_col([result], stars=True, float_format="%.3f").as_text()
        # stargazer sums the residuals, which for a VAR are a frame.
        assert result.resid.ndim > 1 or value in Stargazer([result]).render_latex()
        assert value in maketables.ETable([result]).make(type="tex")
