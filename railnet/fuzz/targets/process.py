"""The program that `--run` starts."""

import os
import re
import signal
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from railnet.fuzz.faults import Fault
from railnet.text import shorten

_LINES = 12
_SHELL_WORDS = re.compile(r"(Aborted|Segmentation fault|Killed|Floating point exception)( \(.*\))?")
_NEW_PROCESS_GROUP = 0x200
"""Windows ignores `start_new_session`, and Ctrl-C would reach the program without this."""
_WINDOWS_ERRORS = {
    0xC0000005: "an access violation",
    0xC0000094: "a division by zero",
    0xC00000FD: "a stack overflow",
    0xC0000409: "a stack buffer overrun",
}


class TargetProcess:
    """Runs a shell command with its output added to `log`, and stops it with all its children."""

    def __init__(self, command: str, log: Path, environment: Mapping[str, str] = {}) -> None:
        self._log = log
        with log.open("ab") as output:
            self._log_start = output.tell()
            self._child = subprocess.Popen(
                command,
                shell=True,
                stdin=subprocess.PIPE,  # Left open: a program may stop at the end of its input.
                stdout=output,
                stderr=subprocess.STDOUT,
                env={**os.environ, **environment},
                start_new_session=True,
                creationflags=_NEW_PROCESS_GROUP if sys.platform == "win32" else 0,
            )

    def exit_fault(self) -> Fault | None:
        status = self._child.poll()
        if status is None:
            return None
        how, line = _ending(status), shorten("".join(self.output()[-1:]).strip(), 160)
        if "killed" in how and _SHELL_WORDS.fullmatch(line):
            line = ""
        group = f"{how} {re.sub(r'0x[0-9a-fA-F]+|[0-9]+', 'N', line)}".strip()
        return Fault("crash", group, f"the process {how}: {line}".removesuffix(": "))

    def output(self) -> list[str]:
        with self._log.open("rb") as log:
            log.seek(max(self._log_start, log.seek(0, os.SEEK_END) - 4000))
            lines = log.read().decode(errors="replace").strip().splitlines()
        return [shorten(line.rstrip(), 200) for line in lines[-_LINES:]]

    def resources(self) -> dict[str, int]:
        """The memory and open files of the program and its children. Only Linux shows them."""
        used, pending = {"KiB of memory": 0, "open files": 0}, [str(self._child.pid)]
        with suppress(OSError, AttributeError):
            while pending:
                folder = Path("/proc", pending.pop())
                pages = int((folder / "statm").read_text().split()[1])
                used["KiB of memory"] += pages * os.sysconf("SC_PAGE_SIZE") >> 10
                used["open files"] += len(list((folder / "fd").iterdir()))
                pending += (folder / "task" / folder.name / "children").read_text().split()
        return used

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


def _ending(status: int) -> str:
    if sys.platform == "win32":
        if (code := status % (1 << 32)) >> 30 == 3:
            return f"ended with {_WINDOWS_ERRORS.get(code, 'an exception')} ({code:#X})".replace(
                "0X", "0x"
            )
    else:
        with suppress(ValueError):  # The shell reports a signal as 128 plus its number.
            return f"was killed by {signal.Signals(-status if status < 0 else status - 128).name}"
    return f"exited with status {status}"
