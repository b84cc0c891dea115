"""Fuzzing, threat injection and campaigns."""

from railnet.fuzz.record import FuzzResult
from railnet.fuzz.setup import Fuzzing
from railnet.fuzz.targets.base import Reaction

__all__ = ["FuzzResult", "Fuzzing", "Reaction"]
