"""Large matrices of cases, of which only a sample runs by default."""

from itertools import cycle, product

import pytest

is_long = False
"""Whether the tests marked `long` run. conftest.py sets it before any test module is imported."""


def scaled(few, many):
    """How many cases to generate, or which: `many` in `make test-long`, and otherwise `few`."""
    return many if is_long else few


def sampled(cases, *sample):
    """Parameters for `parametrize`: `sample` always runs, the other cases in `make test-long`."""
    cases = list(cases)
    assert sample and all(case in cases for case in sample)
    parameters = []
    for case in cases:
        values = case if isinstance(case, tuple) else (case,)
        marks = () if case in sample else pytest.mark.long
        parameters.append(pytest.param(*values, marks=marks))
    return parameters


def each_once(many, few):
    """All pairs, with a sample in which each of `many` comes once and `few` take turns."""
    return sampled(product(many, few), *zip(many, cycle(few)))
