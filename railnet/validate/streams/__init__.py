"""The stream rules, which need nothing but a definition's roles, `cycle` and `timeout`."""

from railnet.validate.streams.analysis import StreamAnalysis

__all__ = ["StreamAnalysis"]
