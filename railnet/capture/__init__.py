"""Capture files: telegrams in and out of pcap, pcapng and hex logs."""

from railnet.capture.records import Datagram, Flow, Frame
from railnet.capture.writer import CaptureWriter

__all__ = ["CaptureWriter", "Datagram", "Flow", "Frame"]
