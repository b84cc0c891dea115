"""The fuzzer: sends wrong telegrams to a receiver, and checks how it reacts.

Link protocols import parts of this package, so each name is imported when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from railnet.fuzz.results import FuzzResult
    from railnet.fuzz.setup import Fuzzing
    from railnet.fuzz.targets.base import Reaction

__all__ = ["FuzzResult", "Fuzzing", "Reaction"]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        homes = {"FuzzResult": "results", "Fuzzing": "setup", "Reaction": "targets.base"}
        if name not in homes:
            raise AttributeError(f"module 'railnet.fuzz' has no attribute {name!r}")
        return getattr(import_module(f"railnet.fuzz.{homes[name]}"), name)
