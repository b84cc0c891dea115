"""One self-contained HTML page about a run or a capture."""

from railnet.report.build import Written, write_report

__all__ = ["Written", "write_report"]
