"""Pseudo-terminals that stand in for serial ports."""

import contextlib
import os
import select
import threading

import pytest

PATIENCE = 20


class Cable:
    """The far end of a serial port. The port's name stays the same when it is plugged in again."""

    def __init__(self, path):
        if not hasattr(os, "openpty"):
            pytest.skip("this system has no pseudo-terminals")
        self.path, self.url = path, f"serial://{path}?baud=115200"
        self.plug_in()

    def plug_in(self):
        import tty

        self.fd, self.near = os.openpty()
        tty.setraw(self.near)
        self.path.symlink_to(os.ttyname(self.near))

    def unplug(self):
        with contextlib.suppress(FileNotFoundError):
            self.path.unlink()
            os.close(self.fd)
            os.close(self.near)

    def write(self, data):
        assert os.write(self.fd, data) == len(data)

    def read(self, size):
        data = b""
        while len(data) < size:
            assert select.select([self.fd], [], [], PATIENCE)[0], f"only {data.hex()} came"
            data += os.read(self.fd, size - len(data))
        return data

    @contextlib.contextmanager
    def joined_to(self, other):
        """A null-modem cable between the two ports."""
        done, opposite = threading.Event(), {self.fd: other.fd, other.fd: self.fd}

        def relay():
            while not done.is_set():
                for fd in select.select(list(opposite), [], [], 0.02)[0]:
                    os.write(opposite[fd], os.read(fd, 4096))

        thread = threading.Thread(target=relay)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.unplug()
