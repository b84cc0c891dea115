"""Imports railnet, then forks a program for each client until its standard input closes."""

import atexit
import fcntl
import gc
import marshal
import multiprocessing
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
import traceback
from contextlib import suppress
from importlib import import_module
from pathlib import Path

NUMBER = struct.Struct("i")
MAX_FILES = 200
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
    """A process builds each built-in codec, and its decoder, only once."""
    import railnet

    for codec in railnet.Codecs():
        if codec.recognisable:
            codec.decode(codec.encode(next(iter(codec.messages))))


def await_client(listener):
    """False once the tests have ended."""
    return sys.stdin not in select.select([listener, sys.stdin], [], [])[0]


def serve(listener):
    """Returns a client's connection, in a process that is forked for it."""
    while await_client(listener):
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
    """Returns the client's request, in a process that has the client's open files."""
    size, received, _, _ = socket.recv_fds(connection, NUMBER.size, MAX_FILES)
    numbers, *request = marshal.loads(connection.recv(*NUMBER.unpack(size), socket.MSG_WAITALL))
    program = os.fork()
    if program == 0:
        connection.close()
        renumber(received, numbers)
        return request

    for file in received:
        os.close(file)
    threading.Thread(target=kill_with_client, args=(connection, program)).start()
    with suppress(OSError):
        connection.sendall(NUMBER.pack(program))
    status = os.waitstatus_to_exitcode(os.waitpid(program, 0)[1])
    with suppress(OSError):
        connection.sendall(NUMBER.pack(status))
    os._exit(0)


def renumber(files, numbers):
    """They are first moved out of the way, since one may have the number that another needs."""
    moved = [fcntl.fcntl(file, fcntl.F_DUPFD, max(numbers) + 1) for file in files]
    for file in files:
        os.close(file)
    for file, number in zip(moved, numbers, strict=True):
        os.dup2(file, number)
        os.close(file)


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
    if arguments[0] == "-B":
        sys.dont_write_bytecode = True
    first, *rest = arguments[1:] if arguments[0] == "-B" else arguments
    has_other_options = first.startswith("-") and first not in ("-m", "-c")
    if has_other_options or read_at_start(environment) != read_at_start(os.environ):
        os.execve(sys.executable, [sys.executable, *arguments], environment)
    os.environ.clear()
    os.environ.update(environment)
    open_streams()

    if first == "-m":
        sys.argv, sys.path[0] = rest, folder
        runpy.run_module(rest[0], run_name="__main__", alter_sys=True)
    elif first == "-c":
        sys.argv, sys.path[0] = [first, *rest[1:]], ""
        exec(rest[0], {"__name__": "__main__"})
    else:
        sys.argv, sys.path[0] = [first, *rest], str(Path(first).resolve().parent)
        runpy.run_path(first, run_name="__main__")


def status_of(request):
    try:
        run(*request)
    except SystemExit as leaving:
        if leaving.code is None or isinstance(leaving.code, int):
            return leaving.code or 0
        print(leaving.code, file=sys.stderr)
        return 1
    except BaseException:
        traceback.print_exc()
        return 1
    return 0


def main(listener, worker_python):
    def leave():
        """Taking all modules apart would take longer than most commands do."""
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)

    listener = socket.socket(fileno=int(listener))
    if not await_client(listener):
        return  # The tests that were chosen needed no program.
    status = 1
    atexit.register(leave)  # The first to be registered is the last to be called.
    gc.disable()
    import_all("railnet")
    build_codecs()
    multiprocessing.set_executable(worker_python)
    gc.freeze()  # Or else each program copies all the memory that a collection touches.
    gc.enable()
    status = status_of(supervise(serve(listener)))
    sys.exit(status)


if __name__ == "__main__":
    main(*sys.argv[1:])
