"""The program that `--run` starts."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from railnet.fuzz.faults import Fault
from railnet.text import shorten


class TargetProcess:
    """Runs a shell command with its output added to `log`, and stops it with all its children."""

    def __init__(self, command: str, log: Path) -> None:
        self._log = log
        with log.open("ab") as output:
            self._log_start = output.tell()
            self._child = subprocess.Popen(
                command,
                shell=True,
                stdin=subprocess.PIPE,  # Left open: a program may stop at the end of its input.
                stdout=output,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )

    def exit_fault(self) -> Fault | None:
        status = self._child.poll()
        if status is None:
            return None
        how = f"exited with status {status}"
        with suppress(ValueError):  # The shell reports a signal as 128 plus its number.
            how = f"was killed by {signal.Signals(-status if status < 0 else status - 128).name}"
        line = self._last_line()
        group = f"{how} {re.sub(r'0x[0-9a-fA-F]+|[0-9]+', 'N', line)}".strip()
        return Fault("crash", group, f"the process {how}: {line}".removesuffix(": "))

    def _last_line(self) -> str:
        with self._log.open("rb") as log:
            log.seek(max(self._log_start, log.seek(0, os.SEEK_END) - 1000))
            lines = log.read().decode(errors="replace").strip().splitlines()
        return shorten(lines[-1].strip(), 160) if lines else ""

    def stop(self) -> None:
        if sys.platform == "win32":
            subprocess.run(
                ["taskkill", "/f", "/t", "/pid", str(self._child.pid)], capture_output=True
            )
        else:
            # No gentler signal first: a hung target would make every restart wait.
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._child.pid, signal.SIGKILL)
        self._child.communicate()
