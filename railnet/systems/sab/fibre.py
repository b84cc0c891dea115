"""The light that reaches a DISIM-SAB, from the figures in Table III of the paper."""

POWER_BUDGET = 23.0
"""The most that the fibre may lose, in dB."""
RANGE = 80_000.0
"""The length of fibre that loses the whole budget, in metres."""
RATED_LENGTH = 35_000.0
"""The longest line on which the paper says that the device is reliable."""


def optical_margin(length: float) -> float:
    """The dB of the budget that are left after this many metres of sound fibre."""
    return POWER_BUDGET * (1 - length / RANGE)
