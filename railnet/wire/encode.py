"""The general encoder."""

from railnet.wire.general import encode

__all__ = ["encode"]
