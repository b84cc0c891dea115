"""The RaSTA tests in their order, and how each one is run."""

from railnet.errors import RailnetError
from railnet.links.rasta import Settings
from railnet.links.rasta.suite import (
    closing,
    discarding,
    redundancy,
    retransmission,
    set_up,
    timing,
)
from railnet.links.rasta.suite.tester import Identity, Tester, short_wait
from railnet.live.scripting.suite import DeviceSuite, SuiteTest
from railnet.live.scripting.transcript import Transcript
from railnet.units import format_duration
from railnet.wire import Codec

_GROUPS = set_up, timing, discarding, retransmission, redundancy, closing


class RastaLinkSuite(DeviceSuite):
    """A subclass chooses the ids and the codec from the user's options, and may add tests."""

    tests = [test for group in _GROUPS for test in group.TESTS]

    def __init__(self, codec: Codec, own: Identity, wait: int) -> None:
        if own.id == own.peer_id:
            raise RailnetError("the two RaSTA ids must differ")
        self.codec, self._identity, self._wait = codec, own, wait
        settings = Settings.of(codec)
        self.tolerated_lateness = short_wait(settings)
        role = "client" if own.id < own.peer_id else "server"
        self.description = ", ".join(
            [
                f"as {role} {own.id:#x}, to the device {own.peer_id:#x}",
                *(f"{name} {value}" for name, value in codec.options.items()),
                f"T_h {format_duration(settings.t_h)}, T_max {format_duration(settings.t_max)}",
                f"MWA {settings.mwa}",
            ]
        )

    def start(self, transcript: Transcript) -> None:
        self._tester = Tester(transcript, self._identity, self._wait)

    def attempt(self, test: SuiteTest, *, is_retry: bool) -> str:
        tester = self._tester
        tester.begin(is_retry=is_retry)
        try:
            return test.run(tester)
        finally:
            self.began = tester.began
            tester.hang_up()
