"""The classes with which a link protocol takes over the decoding and checking of captures."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from railnet.capture import Datagram
from railnet.links.protocol import LinkPart
from railnet.validate.record import CapturedTelegram
from railnet.validate.verdict.report import Report
from railnet.wire import Codec


class CaptureDecoder(LinkPart, ABC):
    """Recognises and decodes the datagrams of a codec whose options differ between connections."""

    def __init__(self, codec: Codec, is_foreign: Callable[[bytes], bool], *, forced: bool) -> None:
        """`is_foreign` is true of another protocol's telegrams. `forced` means `--codec`."""
        self.codec, self.is_foreign, self.forced = codec, is_foreign, forced

    @abstractmethod
    def read(self, datagram: Datagram, elapsed: int | None) -> CapturedTelegram | None:
        """None if the datagram is not of this codec."""

    def prepare(self, coming: list[Datagram]) -> None:
        """Optional, for speed: these will be read next."""

    def notes(self, *, doubts: bool) -> list[str]:
        """The options that were detected; with `doubts`, also the codes that never verified."""
        return []


class Analysis(LinkPart, ABC):
    """Receives all telegrams of one codec, damaged ones too, and reports every finding on them."""

    def __init__(self, codec: Codec, report: Report) -> None:
        self.codec, self.report = codec, report

    @abstractmethod
    def add(self, record: CapturedTelegram) -> None: ...

    def finish(self) -> None:
        """The capture has ended: report what was still open."""
