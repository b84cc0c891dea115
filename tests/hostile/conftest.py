"""The real command in a process of its own, under caps on memory, processor time and file size."""

import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest
import warm

from railnet import Codecs

MEMORY = 384 << 20
SECONDS = 15


class Capped:
    def __init__(self, folder, prlimit):
        self.folder, self._prlimit = folder, prlimit

    def start(self, command, *, disk=None, stdout=subprocess.PIPE):
        """`disk` is the size at which any file is full."""
        caps = [self._prlimit, f"--as={MEMORY}", f"--cpu={SECONDS}", "--core=0"]
        if disk:
            caps.append(f"--fsize={disk}")
        return subprocess.Popen(
            # Without -B, a full disk would leave Python's own cache cut short.
            [*caps, *warm.python(), "-B", "-m", "railnet", *command.split()],
            cwd=self.folder,
            env=os.environ | {"MALLOC_ARENA_MAX": "1"},
            stdin=subprocess.PIPE,
            stdout=stdout,
            stderr=subprocess.PIPE,
        )

    def finish(self, process):
        """The exit status, and what it said on standard error."""
        try:
            said = process.communicate(timeout=4 * SECONDS)[1].decode()
        finally:
            process.kill()
        assert "Traceback" not in said, said
        return process.returncode, said

    def run(self, command, feed=(), **options):
        with tempfile.TemporaryFile() as results:
            process = self.start(command, **{"stdout": results} | options)
            with suppress(BrokenPipeError):
                process.stdin.writelines(feed)
            return self.finish(process)

    def refusal(self, command, **options):
        """The last line of a command that could not do its job."""
        status, said = self.run(command, **options)
        assert status == 2, said
        return said.splitlines()[-1]


@pytest.fixture
def capped(tmp_path, program):
    if sys.platform != "linux":
        pytest.skip("other systems do not hold a process to these caps")
    return Capped(tmp_path, program("prlimit"))


@pytest.fixture
def log(tmp_path):
    """The name of a hex log of 200 sound telegrams."""
    sab = Codecs()["sab"]
    lines = (sab.encode("idle", {"sequence": number}).hex() for number in range(200))
    Path(tmp_path, "bench.log").write_text("\n".join(lines))
    return "bench.log"
