"""RaSTA bytes laid out by hand, and two endpoints joined by lossy channels."""

import heapq
import struct
from itertools import count
from random import Random

from railnet.links.rasta import Endpoint, State
from railnet.wire import Codecs

MS = 1_000_000
RFC_WORDS = (0x67452301, 0xEFCDAB89, 0x98BADCFE, 0x10325476)
REQUEST, RESPONSE, ASK, ANSWER = 6200, 6201, 6212, 6213
DISCONNECT, HEARTBEAT, DATA, OLD_DATA = 6216, 6220, 6240, 6241
CLIENT, SERVER = 0x61, 0x62
HELLO = b"0303" + struct.pack("<H", 20) + bytes(8)
CODECS = Codecs()

# Width, polynomial, init, reflected, final XOR.
CRCS = {
    "B": (32, 0xEE5B42FD, 0, False, 0),
    "C": (32, 0x1EDC6F41, 0xFFFFFFFF, True, 0xFFFFFFFF),
    "D": (16, 0x1021, 0, True, 0),
    "E": (16, 0x8005, 0, True, 0),
}


def crc(option, data):
    if option == "A":
        return b""
    width, polynomial, register, reflected, final = CRCS[option]
    for byte in data:
        for bit in range(8) if reflected else range(7, -1, -1):
            top = register >> width - 1 ^ byte >> bit & 1
            register = (register << 1 ^ polynomial * top) % (1 << width)
    if reflected:
        register = int(f"{register:0{width}b}"[::-1], 2)
    return (register ^ final).to_bytes(width // 8, "little")


def plain_md4(data, words=RFC_WORDS):
    data += b"\x80" + bytes(-(len(data) + 9) % 64) + struct.pack("<Q", 8 * len(data))
    for x in struct.iter_unpack("<16I", data):
        a, b, c, d = words
        for step in range(48):
            i = step % 16
            mixed, k, shifts = [
                (b & c | ~b & d, i, (3, 7, 11, 19)),
                ((b & c | b & d | c & d) + 0x5A827999, i // 4 + i % 4 * 4, (3, 5, 9, 13)),
                ((b ^ c ^ d) + 0x6ED9EBA1, int(f"{i:04b}"[::-1], 2), (3, 9, 11, 15)),
            ][step // 16]
            total, s = (a + mixed + x[k]) % 2**32, shifts[i % 4]
            a, b, c, d = d, (total << s | total >> 32 - s) % 2**32, b, c
        words = [(old + new) % 2**32 for old, new in zip(words, (a, b, c, d), strict=True)]
    return struct.pack("<4I", *words)


def datagram(
    kind, sender=CLIENT, number=0, sn=0, cs=0, ts=0, cts=0, body=b"", *, option="A", code=8,
    words=RFC_WORDS, receiver=None,
):  # fmt: skip
    receiver = CLIENT + SERVER - sender if receiver is None else receiver
    numbers = (each % 2**32 for each in (sn, cs, ts, cts))
    pdu = struct.pack("<HH6I", 28 + len(body) + code, kind, receiver, sender, *numbers) + body
    pdu += plain_md4(pdu, words)[:code]
    head = struct.pack("<HHI", 8 + len(pdu) + len(crc(option, b"")), 0, number)
    return head + pdu + crc(option, head + pdu)


def sci(kind, body=b"", sender="TDS01", receiver="IXL01", protocol=0x20):
    names = (name.encode("latin-1").ljust(20, b"_") for name in (sender, receiver))
    return struct.pack("<BH", protocol, kind) + b"".join(names) + body


def carried(*messages):
    return b"".join(struct.pack("<H", len(each)) + each for each in messages)


class Fixed:
    """Stands in for Random: an endpoint draws its clock's origin, then a number for each open."""

    def __init__(self, *numbers):
        self._numbers = list(numbers)

    def randrange(self, _):
        return self._numbers.pop(0)


class Network:
    """`fate(sender, channel, payload)` gives the delays of the copies that arrive."""

    def __init__(self, fate=lambda *_: [MS], codec=CODECS["rasta"], seed=0, reopen=False):
        random = Random(seed)
        self.client = Endpoint(codec, CLIENT, SERVER, random)
        self.server = Endpoint(codec, SERVER, CLIENT, random)
        self.fate, self.reopen, self.now = fate, reopen, 0
        self.sent, self.arrived = [], []
        self._on_the_way, self._order = [], count()
        self.server.open(0)
        self.client.open(0)

    def _post(self):
        for end in (self.client, self.server):
            for payload in end.outbox:
                for channel in (0, 1):
                    self.sent.append((self.now, end.own_id, channel, payload))
                    for delay in self.fate(end.own_id, channel, payload):
                        entry = self.now + delay, next(self._order), end.own_id, channel, payload
                        heapq.heappush(self._on_the_way, entry)
            end.outbox.clear()
            if self.reopen and end.state == State.CLOSED:
                end.open(self.now)
                self._post()

    def run(self, milliseconds):
        until = self.now + milliseconds * MS
        while True:
            self._post()
            end = min((self.client, self.server), key=lambda each: each.deadline)
            arrival = self._on_the_way[0][0] if self._on_the_way else until + 1
            if min(arrival, end.deadline) > until:
                self.now = until
                return self
            self.now = max(self.now, min(arrival, end.deadline))
            if end.deadline < arrival:
                end.advance(self.now)
                continue
            _, _, sender, channel, payload = heapq.heappop(self._on_the_way)
            self.arrived.append((self.now, sender, channel, payload))
            receiver = self.server if sender == CLIENT else self.client
            receiver.receive(payload, self.now, str(channel))


def write_pcap(path, frames):
    """Each frame is time, sender's id, channel and payload."""
    with path.open("wb") as out:
        out.write(struct.pack("<IHHiIII", 0xA1B23C4D, 2, 4, 0, 0, 65535, 1))
        for time, sender, channel, payload in frames:
            ports = (9998 + channel, 8888 + channel)[:: 1 if sender == CLIENT else -1]
            ip = struct.pack(">BBHHHBBH", 0x45, 0, 28 + len(payload), 0, 0, 64, 17, 0)
            udp = struct.pack(">4H", *ports, 8 + len(payload), 0)
            packet = bytes(12) + b"\x08\x00" + ip + bytes([127, 0, 0, 1]) * 2 + udp + payload
            out.write(struct.pack("<4I", *divmod(time, 10**9), len(packet), len(packet)) + packet)
    return path
