"""The constructs that confine their content to a part of the stream."""

from contextlib import suppress
from typing import Any, BinaryIO

import construct

from railnet.wire.fields.values import Size
from railnet.wire.general.decoding import Decoding, LostPositionError, left_in
from railnet.wire.general.encoding import Encoding
from railnet.wire.general.fields import ValueConstruct


class _Filled(construct.Subconstruct):
    """Reports the bytes of the stream that its content leaves unread."""

    def _parse(self, stream: BinaryIO, context: Any, path: str) -> None:
        self.subcon._parsereport(stream, context, path)
        context["state"].expect_end(stream)


class _Region(construct.Subconstruct):
    """Parses its content from a part of the stream, whose size is in `context["size"]`."""

    def __init__(self, subcon: Any) -> None:
        super().__init__(subcon)
        self.region = construct.FixedSized(construct.this.size, _Filled(subcon))


class Sized(_Region):
    """Content whose size is fixed, or is held by an earlier field."""

    def __init__(self, size: int | Size, label: str, subcon: Any) -> None:
        super().__init__(subcon)
        self.size, self.label = size, label
        self.in_bits = isinstance(size, Size) and size.in_bits

    def _parse(self, stream: BinaryIO, context: Any, path: str) -> None:
        state: Decoding = context["state"]
        start = stream.tell()
        size = state.amount(self.size, start) * (1 if self.in_bits else state.step)
        context["size"], slack, state.slack = size, state.slack, 0
        try:
            self.region._parsereport(stream, context, path)
        except (construct.StreamError, construct.PaddingError):
            if isinstance(self.size, Size) and state.step > 1:
                raise state.impossible_size(stream, self.size.field, start, size) from None
            raise state.too_short(stream, self.label or "the layer", start, size) from None
        except LostPositionError:
            # In a bit stream the next packet can still be read, as this one's size is known.
            if state.step == 1 or state.is_trial:
                raise
        finally:
            state.slack = slack
        if isinstance(self.size, Size):
            state.note_length(state.scope.slots[self.size.field], start, start + size, self.in_bits)

    def _build(self, _: None, stream: BinaryIO, context: Any, path: str) -> None:
        state: Encoding = context["state"]
        start = stream.tell()
        self.subcon._build(None, stream, context, path)
        label = self.size.field if isinstance(self.size, Size) else self.label
        size = state.amount(stream.tell() - start, self.in_bits, label)
        state.note_size(self.size, size, "bytes", self.label)


class BeforeTrailer(_Region):
    """Content up to a trailer of fixed size, which is read even if the content is damaged."""

    def __init__(self, trailer: int, subcon: Any) -> None:
        super().__init__(subcon)
        self.trailer = trailer

    def _parse(self, stream: BinaryIO, context: Any, path: str) -> None:
        context["size"] = max(left_in(stream) - self.trailer, 0)
        try:
            self.region._parsereport(stream, context, path)
        except LostPositionError:
            if context["state"].is_trial:
                raise


class Fallback(construct.Subconstruct):
    """Content that is read as plain bytes if it does not fit."""

    def __init__(self, subcon: Any, plain: ValueConstruct) -> None:
        super().__init__(_Filled(subcon))
        self.plain = plain

    def _parse(self, stream: BinaryIO, context: Any, path: str) -> None:
        start = stream.tell()
        with suppress(LostPositionError), context["state"].trial():
            self.subcon._parsereport(stream, context, path)
            return
        stream.seek(start)
        self.plain._parsereport(stream, context, path)
