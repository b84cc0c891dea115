"""Starts Python programs by forking a process that has already imported railnet.

Importing takes most of the time of a short command. `warm.python()` stands in for
`[sys.executable]`. It names a small client, which hands its arguments, open files, folder,
environment and limits to the server, passes signals on, and ends as the forked program does.

Use `sys.executable` itself to test what a fresh start imports, what happens as the interpreter
shuts down, or that a result does not depend on the hash seed. With `pytest --cold`, and on systems
other than Linux, every start is a fresh one.
"""

import multiprocessing
import os
import shlex
import socket
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
SCRIPTS = sysconfig.get_path("scripts")
# Names the server's folder, so that the workers of pytest-xdist share the one server.
VARIABLE = "RAILNET_WARM_FOLDER"

is_enabled = sys.platform == "linux"
_server = None


class Server:
    def __init__(self):
        self._folder = tempfile.TemporaryDirectory(prefix="railnet-warm-")
        os.environ[VARIABLE] = self._folder.name
        forked, fresh = shlex.join(python()), shlex.quote(sys.executable)
        self._script("railnet", f'exec {forked} {shlex.quote(SCRIPTS)}/railnet "$@"')
        # Only the workers: the other process that `multiprocessing` starts outlives the tests.
        self._script(
            "worker", f'case "$*" in *spawn_main*) exec {forked} "$@";; esac; exec {fresh} "$@"'
        )
        with socket.socket(socket.AF_UNIX) as listener:
            listener.bind(_path("socket"))
            listener.listen()
            self._process = subprocess.Popen(
                [sys.executable, HERE / "server.py", str(listener.fileno()), _path("worker")],
                env=os.environ | {"MALLOC_ARENA_MAX": "1"},  # Keeps threads within a memory cap.
                stdin=subprocess.PIPE,
                pass_fds=[listener.fileno()],
                start_new_session=True,  # Ctrl-C reaches the programs through their clients.
            )

    def _script(self, name, line):
        path = Path(_path(name))
        path.write_text(f"#!/bin/sh\n{line}\n")
        path.chmod(0o755)

    def stop(self):
        """Waiting for it adds the processor time of all its programs to that of the tests."""
        self._process.stdin.close()
        self._process.wait(30)
        self._folder.cleanup()
        del os.environ[VARIABLE]


def _path(name):
    return f"{os.environ[VARIABLE]}/{name}"


def start():
    global _server
    if is_enabled and VARIABLE not in os.environ:
        _server = Server()


def stop():
    global _server
    if _server is not None:
        _server.stop()
        _server = None


def python():
    """The start of a command line, to be followed by `-m MODULE`, `-c CODE` or a script."""
    if not is_enabled:
        return [sys.executable]
    return [sys.executable, "-I", "-S", str(HERE / "client.py"), _path("socket")]


def railnet():
    return [*python(), "-m", "railnet"]


def search_path():
    """A value for PATH with which a shell finds `railnet`."""
    folders = [SCRIPTS, os.environ["PATH"]]
    if is_enabled:
        folders.insert(0, os.environ[VARIABLE])
    return os.pathsep.join(folders)


def fork_workers():
    """From now on, the workers that `multiprocessing` spawns are forked too."""
    if is_enabled:
        multiprocessing.set_executable(_path("worker"))
