"""Words for the invariants of a run in which none was broken."""

from collections.abc import Iterable, Iterator, Mapping

_NOTES = {False: "never put to the test", None: "not known whether put to the test"}


def tested_invariants(names: Iterable[str], put_to_test: Mapping[str, bool | None]) -> str:
    """The invariants that held although something happened that could have broken them."""
    if not (names := list(names)):
        return "none apply"
    tested = [name for name in names if put_to_test.get(name)]
    return ", ".join(tested) or "none is known to have been put to the test"


def untested_invariants(
    names: Iterable[str], put_to_test: Mapping[str, bool | None]
) -> Iterator[str]:
    """A line for those that were never tested, and one for those whose equipment does not say."""
    names = list(names)
    for outcome, note in _NOTES.items():
        if chosen := [name for name in names if put_to_test.get(name) is outcome]:
            yield f"{note}: {', '.join(chosen)}"
