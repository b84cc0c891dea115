"""The base class that puts a device into the emulated world."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from random import Random
from typing import Any, ClassVar, Generic, TypeVar

from railnet.documents import Place
from railnet.emulator.details import Detail, general, shown
from railnet.emulator.schema import DeviceSpec, LinesideSpec, LinkSpec
from railnet.emulator.symbols import DeviceSymbol, Symbol
from railnet.emulator.world import World, named
from railnet.errors import RailnetError
from railnet.links import CyclicEndpoint
from railnet.links.protocol import link_protocol
from railnet.signalling import Device, Event, LinkedDevice, action_kind, actions_of, fault_action
from railnet.signalling.actions import argument_lists
from railnet.units import MILLISECOND
from railnet.wire import Codec

S = TypeVar("S", bound=DeviceSpec)
D = TypeVar("D", bound=Device)
E = TypeVar("E", bound="AnyEquipment")


@dataclass(frozen=True)
class Breach:
    """An invariant that does not hold just now. It is reported once for each `subject`."""

    invariant: str
    subject: str
    text: str


@dataclass
class Site:
    """The world, the seed and the other equipment of a run."""

    world: World
    seed: int
    equipment: dict[str, "AnyEquipment"] = field(default_factory=dict)

    def random(self, *names: str) -> Random:
        """A separate random stream for each purpose, so that one purpose cannot affect another."""
        return Random("/".join((str(self.seed), *names)))

    def find(self, name: str, kind: type[E], place: Place) -> E:
        fitting = {key: each for key, each in self.equipment.items() if isinstance(each, kind)}
        return named(name, fitting, kind.type_name(), place)


class Equipment(ABC, Generic[S, D]):
    """Connects one device to the track and trains, and checks its invariants.

    In each step the emulator calls `command_trains`, moves the trains, then calls `sense`
    and `check`.
    """

    spec_type: ClassVar[type[DeviceSpec]]
    speaks: ClassVar[dict[str, str]] = {}
    """For each type of device that this one can be linked to, the codec."""
    invariants: tuple[str, ...] = ()
    reports_tests: ClassVar[bool] = False
    """It keeps `tested`, so an invariant that is not there was never put to the test."""
    scripts: ClassVar[tuple[Path, ...]] = ()
    """The JavaScript modules that draw each `Figure` of its details."""

    def __init__(self, name: str, spec: S, address: int, site: Site, place: Place) -> None:
        self.name = name
        self.spec = spec
        self.address = address
        self.site = site
        self.world = site.world
        self.place = place
        self.peers: dict[str, AnyEquipment] = {}
        self.connections: list[tuple[str, AnyEquipment, Codec, LinkSpec]] = []
        """The arguments of each call of `connect`."""
        self.tested: set[str] = set()
        """The invariants for which something has happened that could have broken them."""
        self.device = self.build()
        # An invariant that nothing checks would hold in every run.
        if type(self).check is Equipment.check and self.invariants:
            raise RailnetError(f"{type(self).__name__} lists invariants, so it must define check")

    @classmethod
    def type_name(cls) -> str:
        return str(cls.spec_type.__struct_config__.tag)

    @abstractmethod
    def build(self) -> D:
        """Make the device. Other equipment may not exist yet; `commission` comes later."""

    def connect(self, port: str, peer: "AnyEquipment", codec: Codec, link: LinkSpec) -> None:
        """Give the device its end of a link; by default, one that sends in cycles."""
        assert isinstance(self.device, LinkedDevice)
        if peer.name in self.peers:
            raise ValueError(f"{self.name} and {peer.name} are already linked")
        if (endpoint := link_protocol(codec).part(CyclicEndpoint)) is None:
            raise ValueError(
                f"devices cannot speak {codec.name}; define it with `inside: safety` and no "
                "other `link`, or give its link protocol a CyclicEndpoint"
            )
        random = self.site.random(self.name, port)
        end = endpoint(codec, self.address, peer.address, random, link.disable)
        phase = random.randrange(end.cycle // MILLISECOND) * MILLISECOND
        self.device.connect(port, peer.name, end, phase)

    def commission(self) -> None:
        """All equipment is built and linked: resolve names, and refuse what cannot work."""

    def telegrams_per_command(self) -> int:
        """How many telegrams in a row the device needs before it acts on their content."""
        return 1

    def command_trains(self, now: int) -> None:
        """Give signal aspects and on-board orders to the trains, for the coming step."""

    def sense(self, now: int) -> None:
        """Tell the device what its sensors saw in the step just made."""

    def observe(self, event: Event) -> None:
        """Gets each event of the device, for invariants that must see changes between steps."""

    def check(self, now: int) -> Iterable[Breach]:
        return ()

    def state(self) -> dict[str, Any]:
        return self.device.state()

    def actions(self) -> dict[str, Callable[..., Any]]:
        """The device's buttons, and faults in the equipment around it."""

        @fault_action
        def restart(now: int) -> None:
            """Cut the power for a moment."""
            self._rebuild(now)

        return {"restart": restart} | actions_of(self.device, self)

    def _rebuild(self, now: int) -> None:
        """The restart of a device that has none of its own: make it again as at the start."""
        self.device, self.peers = self.build(), {}
        for port, peer, codec, link in self.connections:
            self.connect(port, peer, codec, link)
            self.peers[peer.name] = peer
        self.commission()
        self.device.tell(now, "restart", "restarts")

    def buttons(self) -> list[str]:
        """The commands that an operator may give at any moment: neither sealed nor faults."""
        return [
            " ".join((self.name, name, *arguments))
            for name, method in self.actions().items()
            if action_kind(method) == "ordinary"
            for arguments in argument_lists(method, self.choices())
        ]

    def restoration(self) -> Iterable[str]:
        """The commands that a careful operator would give now, to get trains moving after faults.

        The operator has made sure of the true state of the track, so they are safe at this moment
        only. Restoration can take several steps: give them, wait a second or two, and ask again.
        """
        return ()

    def choices(self) -> Mapping[str, Iterable[str]]:
        """What the panel offers for parameters of actions, by their name; "" reads "all"."""
        return {}

    def symbols(self) -> Iterable[Symbol]:
        """What to draw. By default, a box at `at` with the first text or flag of the state."""
        if isinstance(self.spec, LinesideSpec):
            state = self.state().items()
            words = (
                f"{key}: {shown(value)}" for key, value in state if isinstance(value, str | bool)
            )
            yield DeviceSymbol(self.name, next(words, ""), self.world.spot(self.spec, self.place))

    def details(self) -> Iterable[Detail]:
        """What the panel shows when the device is selected."""
        return general(self.state())

    def warning(self) -> str:
        """A few words beside its name in the panel, while it needs attention."""
        return ""


AnyEquipment = Equipment[Any, Any]


class ReactionTimer:
    """Tells when a device has disagreed with the truth for longer than it is allowed to."""

    def __init__(self) -> None:
        self._since: dict[str, int] = {}

    def exceeded(self, subject: str, mismatch: bool, now: int, allowed: int) -> bool:
        if not mismatch:
            self._since.pop(subject, None)
            return False
        return now - self._since.setdefault(subject, now) > allowed
