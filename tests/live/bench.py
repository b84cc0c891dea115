"""Loopback equipment for tests of the live commands."""

import os
import queue
import re
import signal
import socket
import subprocess
import threading

import warm

PATIENCE = 30


class Device:
    """A UDP socket on a free port."""

    def __init__(self):
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
        self.socket.bind(("127.0.0.1", 0))
        self.address = self.socket.getsockname()
        self.url = f"udp://127.0.0.1:{self.address[1]}"
        self.sender = None

    def send(self, to, *payloads):
        for payload in payloads:
            self.socket.sendto(payload, to)

    def take(self, count=1):
        self.socket.settimeout(PATIENCE)
        payloads = []
        for _ in range(count):
            payload, self.sender = self.socket.recvfrom(65535)
            payloads.append(payload)
        return payloads

    def rest(self):
        """All that has come so far."""
        self.socket.setblocking(False)
        payloads = []
        try:
            while True:
                payloads.append(self.socket.recv(65535))
        except BlockingIOError:
            return payloads


class Process:
    """A `railnet` command, with both its outputs read as one. See `warm` for how it starts."""

    def __init__(self, arguments):
        self.process = subprocess.Popen(
            [*warm.railnet(), *map(str, arguments)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            env={**os.environ, "NO_COLOR": "1"},
        )
        self.text = ""
        self._lines = queue.Queue()
        self._reader = threading.Thread(target=self._read)
        self._reader.start()

    def _read(self):
        for line in self.process.stdout:
            self.text += line
            self._lines.put(line)
        self._lines.put(None)

    def expect(self, pattern):
        while (line := self._lines.get(timeout=PATIENCE)) is not None:
            if match := re.search(pattern, line):
                return match
        raise AssertionError(f"it ended without {pattern!r}:\n{self.text}")

    def listening(self):
        match = self.expect(r"listening on ((?:udp|tcp)://(127\.0\.0\.1):(\d+))")
        self.url, self.address = match[1], (match[2], int(match[3]))
        return self

    def type(self, line):
        print(line, file=self.process.stdin, flush=True)

    def stop(self, number=signal.SIGTERM):
        if number:
            self.process.send_signal(number)
        status = self.process.wait(PATIENCE)
        self._reader.join()
        self.process.stdin.close()
        self.process.stdout.close()
        return status
