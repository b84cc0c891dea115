"""Has the server run a program in this process's place: `client.py SOCKET ARGUMENT...`."""

# `socket` and `signal` take longer to import than all the rest of this takes to run.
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


def main(address, *arguments):
    limits = {kind: resource.getrlimit(kind) for kind in LIMITS}
    request = marshal.dumps((arguments, os.getcwd(), dict(os.environ), limits))  # noqa: PTH109
    streams = (_socket.SOL_SOCKET, _socket.SCM_RIGHTS, struct.pack("3i", 0, 1, 2))
    server = _socket.socket(_socket.AF_UNIX)
    server.connect(address)
    server.sendmsg([NUMBER.pack(len(request))], [streams])
    server.sendall(request)

    [program] = NUMBER.unpack(server.recv(NUMBER.size))
    for number in PASSED_ON:
        _signal.signal(number, lambda number, _: pass_on(program, number))
    os.closerange(0, 3)  # A pipe must close when the program closes it.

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
