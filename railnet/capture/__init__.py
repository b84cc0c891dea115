"""Capture files: telegrams in and out of pcap, pcapng and hex logs.

`decode` needs little of this package, so each name is imported when it is first used.
"""

from typing import TYPE_CHECKING

from railnet.aliases import lazy_names

if TYPE_CHECKING:
    from railnet.capture.inputs import CaptureInput, CaptureSource
    from railnet.capture.reader import CaptureReader, open_capture
    from railnet.capture.records import Datagram, Flow, Frame
    from railnet.capture.writing.writer import CaptureWriter

__all__ = [
    "CaptureInput",
    "CaptureReader",
    "CaptureSource",
    "CaptureWriter",
    "Datagram",
    "Flow",
    "Frame",
    "open_capture",
]

if not TYPE_CHECKING:
    __getattr__ = lazy_names(
        __name__,
        {
            "inputs": "CaptureInput CaptureSource",
            "reader": "CaptureReader open_capture",
            "records": "Datagram Flow Frame",
            "writing.writer": "CaptureWriter",
        },
    )
