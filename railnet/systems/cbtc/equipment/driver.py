"""A driver's own actions: driving on sight, and choosing a mode."""

from railnet.emulator.train import Train
from railnet.emulator.world import World
from railnet.systems.cbtc import CarborneController, LimitType, Mode, Restriction

_SIGHT_MARGIN = 10.0
_NEAR = 30.0
_PASSED_ON_SIGHT = (
    LimitType.FAILED_CIRCUIT,
    LimitType.BUFFER_CIRCUIT,
    LimitType.SHARED_CIRCUIT,
    LimitType.END_OF_TERRITORY,
)


def drive_on_sight(train: Train, world: World) -> None:
    for other in world.on_line(train.track):
        gap = train.distance_to(other.low if train.direction > 0 else other.low + other.length)
        if gap > -1 and other.low < train.track.shared_until(other.track):
            train.keep_below(0, gap - _SIGHT_MARGIN)


def wanted_mode(controller: CarborneController, usual: Mode) -> Mode:
    """The most automatic mode that gets the train further. A silent radio is not driven past."""
    location, authority = controller.location, controller.authority
    if location is None or authority is None:
        return controller.mode
    for mode in (usual, Mode.MANUAL):
        barred = any(
            not target.speed
            and target.distance < _NEAR
            and (isinstance(target.key, Restriction) or authority.limit.type in _PASSED_ON_SIGHT)
            for target in controller.targets_in(mode, location)
        )
        if not barred:
            return mode
    return Mode.RESTRICTED
