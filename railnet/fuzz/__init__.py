"""The fuzzer: sends wrong telegrams to a receiver, and checks how it reacts.

Link protocols import parts of this package, so each name is imported when it is first used.
"""

from typing import TYPE_CHECKING

from railnet.aliases import lazy_names

if TYPE_CHECKING:
    from railnet.fuzz.results import FuzzResult
    from railnet.fuzz.setup import Fuzzing
    from railnet.fuzz.targets.base import Reaction

__all__ = ["FuzzResult", "Fuzzing", "Reaction"]

if not TYPE_CHECKING:
    __getattr__ = lazy_names(
        __name__,
        {
            "results": "FuzzResult",
            "setup": "Fuzzing",
            "targets.base": "Reaction",
        },
    )
