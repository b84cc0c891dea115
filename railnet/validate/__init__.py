"""Telegrams out of captures, and what is wrong with them.

`decode` needs little of this package, so each name is imported when it is first used.
"""

from typing import TYPE_CHECKING

from railnet.aliases import lazy_names

if TYPE_CHECKING:
    from railnet.validate.checker import check_capture
    from railnet.validate.reading.filters import Filter, compile_filter
    from railnet.validate.reading.reader import TelegramReader, read_telegrams
    from railnet.validate.reading.recogniser import Recogniser
    from railnet.validate.record import CapturedTelegram
    from railnet.validate.verdict.report import Report

__all__ = [
    "CapturedTelegram",
    "Filter",
    "Recogniser",
    "Report",
    "TelegramReader",
    "check_capture",
    "compile_filter",
    "read_telegrams",
]

if not TYPE_CHECKING:
    __getattr__ = lazy_names(
        __name__,
        {
            "checker": "check_capture",
            "reading.filters": "Filter compile_filter",
            "reading.reader": "TelegramReader read_telegrams",
            "reading.recogniser": "Recogniser",
            "record": "CapturedTelegram",
            "verdict.report": "Report",
        },
    )
