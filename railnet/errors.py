from collections.abc import Iterable

_MAX_CHOICES = 12


class RailnetError(Exception):
    """A user's mistake, or a job that cannot be done. Its text names the cause and the place."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of an "unknown ..." message: the nearest choice, or else the choices."""
    from difflib import get_close_matches

    known = sorted(set(choices))
    by_folded = {choice.lower(): choice for choice in known}
    typed = word.lower()[:80]
    if near := get_close_matches(typed, by_folded):
        # Swapped letters score no better than wrong ones, but are the more common typo.
        nearest = next((each for each in near if sorted(each) == sorted(typed)), near[0])
        return f"did you mean {by_folded[nearest]!r}?"
    if not known:
        return "there are none"
    more = ", ..." if len(known) > _MAX_CHOICES else ""
    return f"choose from {', '.join(known[:_MAX_CHOICES])}{more}"
