"""Telegram definitions, and the encoders and decoders that come from them."""

from railnet.wire.codec import Codec
from railnet.wire.library import Codecs
from railnet.wire.telegram import DAMAGE, Fields, Finding, Span, Telegram

__all__ = ["DAMAGE", "Codec", "Codecs", "Fields", "Finding", "Span", "Telegram"]
