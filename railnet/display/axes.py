"""Round numbers for the axes of plots."""

from math import ceil, floor, log10

_NO_RANGE = 1e-9  # Ends that are this close differ only by rounding.
_NEARLY = 0.999  # So that rounding does not choose the next larger step.


def round_ticks(low: float, high: float, about: int = 4) -> list[float]:
    """At least two ticks, a step of 1, 2 or 5 times a power of ten apart, that span the range."""
    if high - low < _NO_RANGE:
        low, high = (low - 1, high) if low >= 1 else (low, high + 1)
    rough = (high - low) / about
    power = 10.0 ** floor(log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough * _NEARLY)
    first, last = floor(round(low / step, 6)), ceil(round(high / step, 6))
    return [round(step * index, 12) for index in range(first, last + 1)]
