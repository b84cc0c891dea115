"""Devices on a virtual clock, behind the channels that the suites and the scripted peer use."""

from collections import deque
from random import Random

from railnet import Scenario
from railnet.emulator.solo import Solo
from railnet.links.rasta import Delivered, Endpoint, State
from railnet.live.scripting.suite import SuiteOptions, run_suite
from railnet.live.scripting.transcript import DeviceChannels, Transcript
from railnet.systems.tds.suite import RastaSuite
from railnet.units import MILLISECOND, NEVER, SECOND
from railnet.wire import Codecs

CODECS = Codecs()


class SimulatedChannels(DeviceChannels):
    """Each channel takes a millisecond longer than the one before it."""

    def __init__(self, device, count=2):
        self.device, self.count, self.time = device, count, 0
        self.saved = {}
        self._to_device, self._arrived = [], deque()

    def now(self):
        return self.time

    def send(self, channel, payload):
        self._to_device.append((self.time + (channel + 1) * MILLISECOND, channel, payload))
        self._to_device.sort(key=lambda each: each[0])

    def receive(self, until):
        while not self._arrived:
            arrival = self._to_device[0][0] if self._to_device else NEVER
            if (due := max(min(arrival, self.device.deadline), self.time)) > max(until, self.time):
                self.time = max(until, self.time)
                return None
            self.time = due
            if arrival <= due:
                self.device.receive(*self._to_device.pop(0)[1:], due)
            else:
                self.device.advance(due)
            self._arrived += [(due, *each) for each in self.device.take() if each[0] < self.count]
        return self._arrived.popleft()

    def save(self, path, entries):
        self.saved[path.stem] = list(entries)


class BareStack:
    """A RaSTA stack whose application echoes, sends by a timer, or does nothing."""

    sends_on = listens_on = (0, 1)

    def __init__(self, codec, is_client, kind=Endpoint, *, echoes=True, every=NEVER, reopen=0):
        ids = (0x61, 0x62) if is_client else (0x62, 0x61)
        self.endpoint = kind(codec, *ids, Random(1))
        self._echoes, self._every, self._reopen = echoes, every, reopen
        self._opens_at, self._sends_at = 0, every

    @property
    def deadline(self):
        is_closed = self.endpoint.state == State.CLOSED
        return min(self._opens_at if is_closed else self.endpoint.deadline, self._sends_at)

    def receive(self, channel, payload, now):
        if channel in self.listens_on and self.endpoint.state != State.CLOSED:
            self.endpoint.receive(payload, now, str(channel))
            self._react(now)

    def advance(self, now):
        if now >= self._sends_at:
            self._sends_at += self._every
            if self.endpoint.up:
                self.endpoint.send({"data": now.to_bytes(8)}, now)
        if self.endpoint.state != State.CLOSED:
            self.endpoint.advance(now)
            self._react(now)
        elif now >= self._opens_at:
            self.endpoint.open(now)

    def _react(self, now):
        for each in self.endpoint.notices:
            if isinstance(each, Delivered) and self._echoes and self.endpoint.up:
                self.endpoint.send(each.message, now)
        self.endpoint.notices.clear()
        self._opens_at = now + self._reopen

    def take(self):
        sent = [(channel, each) for each in self.endpoint.outbox for channel in self.sends_on]
        self.endpoint.outbox.clear()
        return sent


class EmulatedDevice:
    """A device of a scenario, as `railnet node` runs it."""

    def __init__(self, scenario, device, changes=()):
        self.solo = Solo(Scenario.load(scenario).with_device_keys(changes, device), device)
        self._ways = [way for way in self.solo.ways if way.receiver is self.solo.own]
        self._sent = []
        self.solo.network.carrier = lambda way, payload, _: self._sent.append(
            (self._ways.index(way.back), payload)
        )

    @property
    def deadline(self):
        return self.solo.network.next_time

    def receive(self, channel, payload, now):
        self.solo.advance(now)
        self.solo.network.deliver(self._ways[channel], payload, "")

    def advance(self, now):
        self.solo.advance(now)

    def take(self):
        sent, self._sent = self._sent, []
        return sent


def run_tests(device, tmp_path, *names, is_server=False, settings=None, channels=None):
    """The results of the RaSTA suite by name; of all its tests if none is named."""
    options = SuiteOptions(CODECS, settings or {}, listens=is_server, wait=5 * SECOND)
    suite = RastaSuite(options)
    tests = [each for each in suite.tests if each.name in names or not names]
    transcript = Transcript(channels or SimulatedChannels(device), suite.codec)
    return {each.test.name: each for each in run_suite(suite, tests, transcript, tmp_path)}
