"""The fuzzer's end of a RaSTA connection, which has to be made again whenever a case ends it."""

from collections.abc import Mapping

from railnet.fuzz.cases import FuzzMessage, Generator
from railnet.fuzz.peer import Peer, Sent
from railnet.links.rasta.machine import (
    ANY_SEQUENCE,
    ASK,
    DISCONNECT,
    HEARTBEAT,
    REQUEST,
    RESPONSE,
)
from railnet.links.rasta.settings import WRAP
from railnet.wire import DAMAGE, Telegram


class RastaPeer(Peer):
    NAMED = ("number", "confirmed")

    def begin(self, now: int, *, wrap: bool, after: Telegram | None = None) -> None:
        super().begin(now, wrap=wrap, after=after)
        self._connected = False
        self._owed: list[str] = []
        self._request_at = 0
        self._echoed: tuple[int | None, int] = (None, now)

    @property
    def starting(self) -> bool:
        return not self._connected

    def probes(self, generator: Generator, message: str | None, now: int) -> list[FuzzMessage]:
        if self._connected and now - self._echoed[1] > self.header.timeout:
            self._connected = False
        if self._owed:
            messages, self._owed = self._owed, []
        elif self._connected:
            messages = [HEARTBEAT]
        elif self.values["source"] < self.values["destination"] and now >= self._request_at:
            self.values |= {"number": 0, "confirmed": 0, "echo": 0}
            messages, self._request_at = [REQUEST], now + self.header.cycle
        else:
            messages = []
        return [generator.usual(each) for each in messages]

    def hear(self, reply: Telegram, values: Mapping[str, int], now: int) -> None:
        super().hear(reply, values, now)
        self.values["confirmed"] = values["sequence"]
        if values["echo"] != self._echoed[0]:
            self._echoed = values["echo"], now
        if reply.message == REQUEST:
            self._connected, self._owed, self.values["number"] = False, [RESPONSE], 0
        elif reply.message in (ASK, DISCONNECT):
            # Starting afresh is quicker than mending the gap, and as good for the next case.
            self._connected, self._request_at = False, 0
            self._owed = [DISCONNECT] * (reply.message == ASK)
        elif reply.message == RESPONSE or values["number"] == 1:
            self._connected, self._request_at, self._echoed = True, 0, (values["echo"], now)

    def follow(self, sequence: int, *, back: bool = False) -> None:
        super().follow(sequence)

    def excuses(self, telegram: Telegram, values: Mapping[str, int]) -> bool:
        return telegram.message in ANY_SEQUENCE or telegram.message == DISCONNECT

    def objection(self, telegram: Telegram) -> tuple[str, str, str] | None:
        """What is wrong inside a carried message does not keep RaSTA from delivering it."""
        for each in telegram.findings:
            if each.rule in DAMAGE or each.field == "type":
                return each.rule, each.field or "", each.text
        return None

    def _count(self, sent: Sent) -> None:
        shot = sent.shot
        misaddressed = "source" in shot.shifts or "destination" in shot.shifts
        if shot.sealed and not misaddressed and not self.objection(self.codec.decode(sent.payload)):
            self.values["number"] = (self.values["number"] + 1) % WRAP
            super()._count(sent)
