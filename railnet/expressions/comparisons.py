"""Comparisons for values whose type is known only at run time."""

import operator
from collections.abc import Callable, Sequence
from enum import Enum
from math import isclose
from typing import Any

from railnet.expressions.literals import Literal
from railnet.text import fold

Test = Callable[[Any], bool]
Rule = Callable[[type], Test | None]
"""Gives the test for single values of a type, or None if they cannot be compared."""

RELATIONS: dict[str, Callable[[Any, Any], bool]] = {
    "==": operator.eq,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "contains": operator.contains,
}
_SEVERAL = (list, tuple, set, frozenset)
_ROUNDING = 1e-15
"""A few units in the last place: 80 / 3.6 is 80km/h however it was worked out."""


def present(get: Callable[[Any], object]) -> Test:
    def test(subject: Any) -> bool:
        value = get(subject)
        if isinstance(value, _SEVERAL):
            return bool(value)
        return value is not None and value is not False

    return test


def matching(get: Callable[[Any], object], rule: Rule, negated: bool = False) -> Test:
    """True when the value, or any one of several, passes; if `negated`, when none does."""
    tests = _TestsByType(rule, negated)

    def test(subject: Any) -> bool:
        value = get(subject)
        return tests[type(value)](value)

    return test


class _TestsByType(dict[type, Test]):
    """Builds and caches the test for each type on first use."""

    def __init__(self, rule: Rule, negated: bool) -> None:
        self._rule = rule
        self._negated = negated

    def __missing__(self, kind: type) -> Test:
        test = self._any_element() if issubclass(kind, _SEVERAL) else self._single(kind)
        if test is None:
            self[kind] = lambda value: False
        else:
            self[kind] = (lambda value: not test(value)) if self._negated else test
        return self[kind]

    def _any_element(self) -> Test:
        tests = _TestsByType(self._rule, False) if self._negated else self
        return lambda values: any(tests[type(value)](value) for value in values)

    def _single(self, kind: type) -> Test | None:
        test = self._rule(kind)
        if issubclass(kind, Enum) and (by_name := self._rule(str)):
            return any_of([*filter(None, [test]), lambda member: by_name(member.name or "")])
        return test


def relation(name: str, literal: Literal) -> Rule:
    holds = RELATIONS[name]

    def rule(kind: type) -> Test | None:
        if issubclass(kind, str):
            return literal.equals or _text_test(name, literal)
        if issubclass(kind, bytes | bytearray):
            return _against(holds, literal.octets)
        if name == "contains":
            return None
        if kind is bool:
            return _against(holds, literal.truth)
        if issubclass(kind, int):
            return _against(holds, literal.number)
        if issubclass(kind, float) and (number := literal.number) is not None:
            return lambda value: holds(
                number if isclose(value, number, rel_tol=_ROUNDING) else value, number
            )
        return None

    return rule


def _against(holds: Callable[[Any, Any], bool], other: object) -> Test | None:
    return None if other is None else lambda value: holds(value, other)


def _text_test(name: str, literal: Literal) -> Test | None:
    holds = RELATIONS[name]
    if literal.number is not None and name not in ("==", "contains"):
        return None  # as text, "10" would be less than 9
    if literal.exact:
        return _against(holds, literal.text)
    folded = fold(literal.text)
    return lambda value: holds(fold(value), folded)


def of_two(
    get: Callable[[Any], Any], name: str, get_other: Callable[[Any], Any], offset: float
) -> Test:
    """Compare two values, with `offset` added to the second. False if either is absent."""
    holds = operator.ne if name == "!=" else RELATIONS[name]

    def test(subject: Any) -> bool:
        one, other = get(subject), get_other(subject)
        if isinstance(one, int | float) and isinstance(other, int | float):
            other += offset
            return holds(other if isclose(one, other, rel_tol=_ROUNDING) else one, other)
        return None not in (one, other) and name in ("==", "!=") and holds(one, other)

    return test


def between(low: Literal, high: Literal) -> Rule:
    above, below = relation(">=", low), relation("<=", high)

    def rule(kind: type) -> Test | None:
        first, second = above(kind), below(kind)
        return all_of([first, second]) if first and second else None

    return rule


def one_of(members: Sequence[Rule]) -> Rule:
    def rule(kind: type) -> Test | None:
        tests = [test for member in members if (test := member(kind))]
        return any_of(tests) if tests else None

    return rule


def any_of(tests: Sequence[Test]) -> Test:
    return _balanced(tests, lambda first, second: lambda value: first(value) or second(value))


def all_of(tests: Sequence[Test]) -> Test:
    return _balanced(tests, lambda first, second: lambda value: first(value) and second(value))


def _balanced(tests: Sequence[Test], join: Callable[[Test, Test], Test]) -> Test:
    """Joined as a tree, so that a long chain does not become a deep call."""
    if len(tests) == 1:
        return tests[0]
    half = len(tests) // 2
    return join(_balanced(tests[:half], join), _balanced(tests[half:], join))
