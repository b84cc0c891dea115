"""The paper's formulas (1) to (5), written so that they can be compared with it term by term."""

from collections.abc import Iterator, Mapping
from enum import StrEnum
from itertools import product


class Aspect(StrEnum):
    """What a block signal shows."""

    GREEN = "green"
    YELLOW = "yellow"
    RED = "red"
    DARK = "dark"

    @property
    def freedom(self) -> int:
        """How many sections it gives a train. Dark means stop, as red does."""
        return {Aspect.GREEN: 2, Aspect.YELLOW: 1}.get(self, 0)


VARIABLES = {
    "x0": "the section beyond this signal is clear",
    "x1": "the section beyond the next signal is clear",
    "y1": "the next signal's red lamp is sound",
    "z1": "the next signal's green or yellow lamp is sound",
    "w0": "the insulating joints at this signal are sound",
    "w1": "the insulating joints at the next signal are sound",
    "w2": "the insulating joints at the signal after next are sound",
}
"""The digit counts signals ahead: `x1` is the paper's x with the index i+1."""


class Formula:
    """Gives an aspect from a sum of products for each lamp: `|` is or, a space and, `!` not."""

    def __init__(self, number: int, title: str, **lamps: str) -> None:
        self.number = number
        self.title = title
        self.lamps = {Aspect(colour): terms for colour, terms in lamps.items()}
        self._terms = [
            (aspect, {word.lstrip("!"): not word.startswith("!") for word in term.split()})
            for aspect, terms in self.lamps.items()
            for term in terms.split("|")
        ]
        self.inputs = [name for name in VARIABLES if any(name in term for _, term in self._terms)]

    def aspect(self, values: Mapping[str, bool]) -> Aspect:
        """Inputs that call for no lamp, or for two, leave the signal dark."""
        called = {
            aspect
            for aspect, term in self._terms
            if all(values[name] == wanted for name, wanted in term.items())
        }
        return called.pop() if len(called) == 1 else Aspect.DARK

    def truth_table(self) -> Iterator[tuple[tuple[bool, ...], Aspect]]:
        for row in product((False, True), repeat=len(self.inputs)):
            yield row, self.aspect(dict(zip(self.inputs, row, strict=True)))


FORMULAS = {
    formula.number: formula
    for formula in (
        Formula(
            1,
            "three aspects, with only the red lamp proved",
            green="x0 x1",
            yellow="x0 !x1 y1",
            red="!x0 | x0 !x1 !y1",
        ),
        Formula(
            2,
            "a signal within the line",
            green="x0 x1 z1 w0 w1 w2",
            yellow="x0 !x1 y1 w0 w1 | x0 x1 !z1 w0 w1 w2 | x0 x1 y1 w0 w1 !w2",
            red="!x0 | x0 !x1 !y1 | !w0 | !w1",
        ),
        Formula(
            3,
            "the last signal but one",
            green="x0 x1 z1 w0 w1",
            yellow="x0 !x1 y1 w0 w1 | x0 x1 !z1 w0 w1",
            red="!x0 | x0 !x1 !y1 | !w0 | !w1",
        ),
        Formula(4, "the last signal", green="x0 z1 w0", red="!x0 | !w0"),
        Formula(
            5,
            "the first signal",
            green="x0 x1 z1 w1 w2",
            yellow="x0 !x1 y1 w1 | x0 x1 !z1 w1 w2 | x0 x1 y1 w1 !w2",
            red="!x0 | x0 !x1 !y1 | !w1",
        ),
    )
}


def formula_for(*, first: bool, signals_ahead: int) -> Formula:
    """A line uses (2), with the reduced forms at its ends."""
    if signals_ahead < 2:
        return FORMULAS[3 if signals_ahead else 4]
    return FORMULAS[5 if first else 2]
