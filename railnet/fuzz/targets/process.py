"""The program behind `--run`: started, watched and stopped with all its children."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from railnet.fuzz.faults import Fault, without_numbers
from railnet.text import shorten


class Process:
    def __init__(self, command: str, log: Path) -> None:
        """What it prints is added to `log`."""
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

    def death(self) -> Fault | None:
        status = self._child.poll()
        if status is None:
            return None
        how = f"exited with status {status}"
        with suppress(ValueError):  # The shell reports a signal as 128 and its number.
            how = f"was killed by {signal.Signals(-status if status < 0 else status - 128).name}"
        said = self._last_words()
        text = f"the process {how}: {said}" if said else f"the process {how}"
        return Fault("crash", f"{how} {without_numbers(said)}".strip(), text)

    def _last_words(self) -> str:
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
