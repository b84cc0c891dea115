"""Imports railnet, then forks a program for each client until its standard input closes."""

import gc
import marshal
import os
import pkgutil
import resource
import runpy
import select
import signal
import socket
import struct
import sys
import threading
from contextlib import suppress
from importlib import import_module
from pathlib import Path

NUMBER = struct.Struct("i")
# These import large libraries that few programs need.
LEFT_OUT = ("__main__", "cluster", "pytest_plugin", "scapy_layers")


def import_all(package):
    for module in pkgutil.iter_modules(import_module(package).__path__):
        if module.name in LEFT_OUT:
            continue
        if module.ispkg:
            import_all(f"{package}.{module.name}")
        else:
            import_module(f"{package}.{module.name}")


def build_codecs():
    """A process builds each built-in codec only once."""
    import railnet

    list(railnet.Codecs())


def serve(listener):
    """Returns a client's connection, in a process that is forked for it."""
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        connection, _ = listener.accept()
        if os.fork() == 0:
            listener.close()
            return connection
        connection.close()
        with suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass
    with suppress(ChildProcessError):
        while True:
            os.wait()
    os._exit(0)


def supervise(connection):
    """Returns the client's request, in a process that has the client's standard streams."""
    size, streams, _, _ = socket.recv_fds(connection, NUMBER.size, 3)
    request = marshal.loads(connection.recv(*NUMBER.unpack(size), socket.MSG_WAITALL))
    program = os.fork()
    for number, stream in enumerate(streams):
        if program == 0:
            os.dup2(stream, number)
        os.close(stream)
    if program == 0:
        connection.close()
        return request

    threading.Thread(target=kill_with_client, args=(connection, program)).start()
    with suppress(OSError):
        connection.sendall(NUMBER.pack(program))
    status = os.waitstatus_to_exitcode(os.waitpid(program, 0)[1])
    with suppress(OSError):
        connection.sendall(NUMBER.pack(status))
    os._exit(0)


def kill_with_client(connection, program):
    with suppress(OSError):
        connection.recv(1)
    with suppress(ProcessLookupError):
        os.kill(program, signal.SIGKILL)


def read_at_start(environment):
    """The variables that have no effect on a Python that is already running."""
    names = ("PYTHON", "LANG", "LC_")
    return {name: value for name, value in environment.items() if name.startswith(names)}


def open_streams():
    """Anew, because buffering depends on what they lead to."""
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        old = getattr(sys, name)
        new = os.fdopen(number, old.mode, encoding=old.encoding, errors=old.errors, closefd=False)
        if name == "stderr" or old.write_through:
            new.reconfigure(line_buffering=True)
        setattr(sys, name, new)
        setattr(sys, f"__{name}__", new)


def run(arguments, folder, environment, limits):
    os.chdir(folder)
    for kind, limit in limits.items():
        resource.setrlimit(kind, limit)
    if read_at_start(environment) != read_at_start(os.environ):
        os.execve(sys.executable, [sys.executable, *arguments], environment)
    os.environ.clear()
    os.environ.update(environment)
    open_streams()

    if arguments[0] == "-B":
        sys.dont_write_bytecode, arguments = True, arguments[1:]
    first, *rest = arguments
    if first == "-m":
        sys.argv, sys.path[0] = rest, folder
        runpy.run_module(rest[0], run_name="__main__", alter_sys=True)
    elif first == "-c":
        sys.argv, sys.path[0] = [first, *rest[1:]], ""
        exec(rest[0], {"__name__": "__main__"})
    else:
        sys.argv, sys.path[0] = [first, *rest], str(Path(first).resolve().parent)
        runpy.run_path(first, run_name="__main__")


if __name__ == "__main__":
    gc.disable()
    import_all("railnet")
    build_codecs()
    gc.freeze()  # Or else each program copies all the memory that a collection touches.
    gc.enable()
    run(*supervise(serve(socket.socket(fileno=int(sys.argv[1])))))
