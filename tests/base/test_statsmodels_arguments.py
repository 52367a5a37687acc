"""What users of statsmodels type without thinking."""

import inspect

import pytest
from numpy.testing import assert_allclose

from ..models.every_model import MODELS, baseline, panel
from ..support import quietly


@pytest.mark.parametrize("name", MODELS)
def test_usual_arguments(name, capsys):
    result, data = baseline(name), panel()[0]
    limits, first = result.conf_int(), result.params.index[0]
    assert result.conf_int(cols=[2, 0]).equals(limits.iloc[[2, 0]])
    assert result.conf_int(0.05, first).equals(limits.iloc[:1])
    assert result.predict(exog=data).equals(result.predict(data))
    shown = result.summary().tables[1].data[1][0].strip()
    for summary in (result.summary, result.summary2):
        text = str(summary(xname={shown: "Renamed"}, yname="Output"))
        assert "Renamed" in text and "Output" in text
    with pytest.raises(ValueError, match="xname needs a name for each"):
        result.summary(xname=list(range(999)))
    with quietly():
        assert_allclose(result.model.fit(disp=0).params, result.params)
        assert not capsys.readouterr().err
        result.model.fit(disp=True)
    assert "steps" in capsys.readouterr().err


def test_a_list_of_names():
    result = baseline("SpatialFixedEffects")
    for names in (["a", "b"], ["a", "b", "c", "d"]):
        rows = result.summary(xname=names).tables[1].data[1:]
        assert [row[0].strip() for row in rows][: len(names)] == names


@pytest.mark.parametrize("name", MODELS)
def test_no_inherited_method_is_left_empty(name):
    result = baseline(name)
    for owner in (result, result.model):
        for member, function in inspect.getmembers(type(owner), inspect.isfunction):
            if member in vars(owner):
                continue
            if not member.startswith("_") and function.__module__.startswith("statsmodels"):
                assert "raise NotImplementedError" not in inspect.getsource(function), member
    try:
        assert_allclose(
            result.model.information(result.params), -result.model.hessian(result.params)
        )
    except NotImplementedError as error:
        assert "cov_params" in str(error)
