"""A driver's own actions: driving on sight, and choosing a mode."""

from railnet.emulator.driver import rooms_ahead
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
    for room in rooms_ahead(train, world.on_line(train.track)):
        train.keep_below(0, room - _SIGHT_MARGIN)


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
