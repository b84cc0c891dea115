"""Has the server run a program in this process's place: `client.py SOCKET ARGUMENT...`."""

# `socket`, `signal` and `pathlib` take longer to import than all the rest of this takes to run.
# ruff: noqa: PTH109, PTH208
import _signal
import _socket
import marshal
import os
import resource
import struct
import sys

LIMITS = [getattr(resource, f"RLIMIT_{name}") for name in ("AS", "CORE", "CPU", "FSIZE", "NOFILE")]
PASSED_ON = [_signal.SIGHUP, _signal.SIGINT, _signal.SIGTERM]
NUMBER = struct.Struct("i")


def open_files():
    listed = os.listdir("/proc/self/fd")  # With that of the listing itself, which is closed by now.
    return [int(name) for name in listed if os.path.lexists(f"/proc/self/fd/{name}")]


def main(address, *arguments):
    limits = {kind: resource.getrlimit(kind) for kind in LIMITS}
    files = open_files()
    request = marshal.dumps((files, arguments, os.getcwd(), dict(os.environ), limits))
    rights = (_socket.SOL_SOCKET, _socket.SCM_RIGHTS, b"".join(map(NUMBER.pack, files)))
    # The program may be ready, and a test may signal it, before this process has learnt its number.
    _signal.pthread_sigmask(_signal.SIG_BLOCK, PASSED_ON)
    server = _socket.socket(_socket.AF_UNIX)
    server.connect(address)
    server.sendmsg([NUMBER.pack(len(request))], [rights])
    server.sendall(request)

    [program] = NUMBER.unpack(server.recv(NUMBER.size))
    for number in PASSED_ON:
        _signal.signal(number, lambda number, _: pass_on(program, number))
    _signal.pthread_sigmask(_signal.SIG_UNBLOCK, PASSED_ON)
    for file in files:
        os.close(file)  # A pipe must close when the program closes it.

    [status] = NUMBER.unpack(server.recv(NUMBER.size))
    if status < 0:
        if -status != _signal.SIGKILL:
            _signal.signal(-status, _signal.SIG_DFL)
        os.kill(os.getpid(), -status)
    os._exit(status)


def pass_on(program, number):
    try:  # noqa: SIM105
        os.kill(program, number)
    except ProcessLookupError:  # It has just ended.
        pass


if __name__ == "__main__":
    main(*sys.argv[1:])
