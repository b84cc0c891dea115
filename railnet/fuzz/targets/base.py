"""What the fuzzer needs of a target."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from msgspec import Struct

from railnet.capture import Flow
from railnet.fuzz.faults import Fault
from railnet.wire import Codec, Telegram


@dataclass(frozen=True, slots=True)
class Reaction:
    """What a receiver made of one telegram. Leave out what it cannot tell."""

    accepted: bool | None = None
    replies: Sequence[bytes] = ()
    output: str | None = None
    """For SAB: the word at its output now."""
    state: str | None = None
    """Any short name for where its state machine stands; counted in the coverage."""


class Life(Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """How a target is started. All but `wrap` are for our own devices."""

    wrap: bool = False
    """The fuzzer's counters start just before they wrap."""
    scenario: str = ""
    way: str = ""
    moment: int = 0
    seed: int = 0


class FuzzTarget(ABC):
    name: str
    round = 10_000
    """After this many cases it is started afresh, if it can be."""
    restartable = True
    remote = False
    """Its reactions come later, as replies."""
    virtual = False
    """Waiting costs no real time."""
    codec: Codec | None = None
    """Where the link has settings of its own in this life."""
    why_unseen = "Nothing shows which telegrams it accepts; --accepted names replies that do."
    flows = (
        Flow(("127.0.0.1", 40_001), ("127.0.0.1", 40_002)),
        Flow(("127.0.0.1", 40_002), ("127.0.0.1", 40_001)),
    )

    def __init__(self) -> None:
        self.on_reply: Callable[[bytes], None] = lambda _: None
        self.on_fault: Callable[[Fault], None] = lambda _: None
        self.samples: list[Telegram] = []
        """What the sender whose place we take has sent in this life."""
        self.states: set[str] = set()

    def life(self, seed: int, round_: int) -> Life:
        return Life(wrap=round_ % 4 == 0)

    @abstractmethod
    def start(self, life: Life) -> None:
        """Bring it to its first state, as far as that is in our power."""

    @abstractmethod
    def now(self) -> int: ...

    @abstractmethod
    def send(self, payload: bytes) -> Reaction | None: ...

    @abstractmethod
    def wait(self, duration: int, until: Callable[[], bool] = bool) -> None:
        """Let time pass, and replies come in."""

    def is_absent(self) -> bool:
        """Whether what was sent since the last call found nobody listening."""
        return False

    def check(self) -> None:  # noqa: B027
        """Tell `on_fault` if it has died."""

    def close(self) -> None:  # noqa: B027
        """Stop whatever `start` started."""
