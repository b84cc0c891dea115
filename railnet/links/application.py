"""What the engines need to know of a protocol that runs inside the connection of another."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from railnet.registry import Registry


class ApplicationEnd(NamedTuple):
    """How one end of an application behaves. A line is `MESSAGE field=value ...`."""

    fields: dict[str, str]
    """Usual values, such as its names."""
    start_up: list[str]
    shut_down: list[str]
    """Brings the other end back to where it was before the start-up."""
    started: str
    """The message with which the other end shows that a start-up has succeeded."""
    probe: str | None
    """A message that the other end always answers, if there is one."""


class CarriedApplication(ABC):
    """Says which codec carries the messages of another, and how they start up."""

    codec: ClassVar[str]
    carrier: ClassVar[str]

    @classmethod
    @abstractmethod
    def end(cls, *, is_client: bool) -> ApplicationEnd:
        """The end that opens the connection, or the one that waits for it."""


APPLICATIONS: Registry[CarriedApplication] = Registry(
    CarriedApplication, "systems.*.application", "APPLICATIONS", lambda each: [each.codec]
)
