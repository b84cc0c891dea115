"""Capture files: telegrams in and out of pcap, pcapng and hex logs."""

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
