"""Each public class has an example in its docstring, and it runs as written."""

import doctest
import inspect

import pytest

import spreg_panel as sp

from .support import quietly

CLASSES = [
    value
    for module in (sp, sp.simulate)
    for name in module.__all__
    if inspect.isclass(value := getattr(module, name))
]


@pytest.mark.parametrize("public", CLASSES, ids=lambda public: public.__name__)
def test_the_example_runs(public):
    example = doctest.DocTestParser().get_doctest(public.__doc__, {}, public.__name__, None, None)
    assert any(line.want for line in example.examples), "It must show some output."
    with quietly():
        outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert not outcome.failed
