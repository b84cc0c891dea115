"""A telegram where it was seen."""

from typing import Any

from msgspec import Struct

from railnet.capture import Datagram
from railnet.validate.snapped import explain_snapped
from railnet.wire import Codec, Finding, Span, Telegram


class CapturedTelegram(Struct, gc=False):
    datagram: Datagram
    telegram: Telegram
    codec: Codec
    """With the parameters that this flow was decoded with."""
    elapsed_ns: int | None = None
    """Since the first datagram of the capture."""
    flow: Any = None
    """For a codec with a reader of its own: what that knows of the flow."""

    @property
    def findings(self) -> tuple[Finding, ...]:
        """What is wrong with this telegram taken alone, the cause first."""
        return self.telegram.findings

    @property
    def is_unverified(self) -> bool:
        """Its code does not match, and may have been made with a key that is not known."""
        return any(finding.rule == "not-verified" for finding in self.telegram.findings)

    def spans(self) -> list[Span]:
        explain = explain_snapped if self.datagram.snapped else _explain_whole
        return explain(self.codec, self.datagram)[1]


def _explain_whole(codec: Codec, datagram: Datagram) -> tuple[Telegram, list[Span]]:
    return codec.explain(datagram.payload)
