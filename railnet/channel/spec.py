"""Impairment specs, which read like netem's options."""

from dataclasses import dataclass, field

from railnet.channel.effect import Effect
from railnet.channel.effects import EFFECTS
from railnet.channel.words import Words
from railnet.errors import RailnetError, suggest
from railnet.text import shorten

_LONGEST = 2000
_ALIASES = {"latency": "delay", "drop": "loss", "hand-over": "handover"}
_OWNERS = {"gap": "reorder", "distribution": "delay"}
"""Options that netem takes anywhere on the line, and the impairments that they belong to."""
_REFUSED = {
    "slot": "netem's 'slot' is not supported; 'delay' and 'handover' come nearest",
    "ecn": "netem's 'ecn' is not supported, since telegrams are not marked; leave it out",
    "seed": "'seed' is not part of a spec; give it with --seed",
    "none": "'none' means a clean link, and must stand alone",
    "jitter": "'jitter' belongs to delay, as in 'delay 20ms 5ms'",
    "distribution": "'distribution' follows jitter, as in 'delay 20ms 5ms distribution normal'",
    "unordered": "'unordered' follows jitter, as in 'delay 20ms 5ms unordered'",
    "gap": "'gap' belongs to reorder, as in 'reorder 25% gap 5'",
    "age": "'age' belongs to replay, as in 'replay 1% age 2s'",
    "gemodel": "'gemodel' belongs to loss, as in 'loss gemodel 1% 25%'",
}


@dataclass(frozen=True)
class Clause:
    """One impairment of a spec, and the text that it was read from."""

    effect: Effect
    text: str = field(compare=False)


@dataclass(frozen=True, repr=False)
class Impairment:
    """A parsed impairment spec. `Impairment()` is a clean link, and its truth value is false."""

    clauses: tuple[Clause, ...] = ()

    @property
    def effects(self) -> dict[str, Effect]:
        """The impairments by keyword."""
        return {clause.effect.KEYWORD: clause.effect for clause in self.clauses}

    def overlaid(self, other: "Impairment") -> "Impairment":
        """This one, with each impairment that `other` names replaced by `other`'s."""
        merged = {clause.effect.KEYWORD: clause for clause in self.clauses + other.clauses}
        return Impairment(tuple(merged.values()))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Impairment) and self.effects == other.effects

    def __hash__(self) -> int:
        return hash(frozenset(self.clauses))

    def __bool__(self) -> bool:
        return bool(self.clauses)

    def __str__(self) -> str:
        return " ".join(clause.text for clause in self.clauses) or "none"

    def __repr__(self) -> str:
        return f"parse_impairment({str(self)!r})"


def parse_impairment(spec: str) -> Impairment:
    """Read a spec such as `delay 20ms 5ms loss 1%`; "" and "none" are a clean link."""
    try:
        if len(spec) > _LONGEST:
            raise ValueError(f"it is longer than {_LONGEST} characters")
        words = Words(spec)
        if words.all == ["none"]:
            return Impairment()
        clauses: dict[str, Clause] = {}
        options: list[tuple[str, str]] = []
        while word := words.peek():
            if word in _OWNERS:
                options.append((words.take(word), words.take(f"the value of {word!r}")))
                continue
            clause = _read_clause(words)
            if (keyword := clause.effect.KEYWORD) in clauses:
                raise ValueError(f"{keyword!r} is given twice")
            clauses[keyword] = clause
        for word, value in options:
            if (owner := clauses.get(_OWNERS[word])) is None:
                raise ValueError(_REFUSED[word])
            if word in owner.text.split():
                raise ValueError(f"{word!r} is given twice")
            clauses[_OWNERS[word]] = _read_clause(Words(f"{owner.text} {word} {value}"))
    except ValueError as error:
        raise RailnetError(f"impairment {shorten(spec, 80)!r}: {error}") from None
    return Impairment(tuple(clauses.values()))


def _read_clause(words: Words) -> Clause:
    start = words.taken
    word = words.take("an impairment")
    kind = EFFECTS.get(_ALIASES.get(word, word))
    if kind is None:
        raise ValueError(_REFUSED.get(word) or _unknown(word))
    try:
        effect = kind.read(words)
        if words.at_number():
            raise ValueError(f"{shorten(words.peek())!r} is one value too many")
    except ValueError as error:
        raise ValueError(f"{word}: {error} (for example, '{kind.EXAMPLE}')") from None
    return Clause(effect, " ".join(words.all[start : words.taken]))


def _unknown(word: str) -> str:
    hint = suggest(word, [*EFFECTS, "distribution", "unordered", "none"])
    if not hint.endswith("?"):
        hint = f"choose from {', '.join(sorted(EFFECTS))}"
    return f"unknown word {shorten(word)!r}; {hint}"
