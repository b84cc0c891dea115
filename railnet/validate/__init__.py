"""Telegrams out of captures, and what is wrong with them."""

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
