"""What a careful operator makes sure of before using a sealed button."""

from railnet.emulator.track import Stretch
from railnet.emulator.world import World
from railnet.units import SECOND

_MARGIN = 2 * SECOND


def is_safely_empty(world: World, stretch: Stretch) -> bool:
    """No axle is in the stretch, and no moving train is within its braking distance of it."""
    for train in world.on_line(stretch.track):
        wheels, reach = train.wheelbase, train.braking_distance(_MARGIN)
        if Stretch(wheels.track, wheels.low - reach, wheels.high + reach).overlaps(stretch):
            return False
    return True
