"""The axle counter and the interlocking."""

from random import Random

import pytest
from rasta_kit import CLIENT, CODECS, MS, SERVER, sci
from runs import Run

from railnet.errors import RailnetError
from railnet.links.rasta import Delivered, Endpoint
from railnet.systems.axle import Reading
from railnet.systems.tds import AxleCounter, Interlocking
from railnet.validate import check_capture

LAYOUT = """
format: 1
duration: 5min
tracks: {line: {length: 400m}}
devices:
  counter: {type: tds-counter, points: {P1: {at: 100m}, P2: {at: 200m}}, sections: {S1: [P1, P2]}}
  box: {type: tds-interlocking}
links:
  one: {between: [box, counter], impair: delay 2ms}
  two: {between: [box, counter], impair: delay 3ms}
trains: {T1: {at: 95m, to: 180m, waits: true}}
"""
THROUGH = LAYOUT.replace("to: 180m", "to: 390m")


def start(text=LAYOUT):
    return Run(text, codecs=CODECS).to("1s")


def reads(run):
    return run["box"]["sections"]["S1"]


def refusals(run):
    return [each.data["reason"] for each in run.of_kind("refused", "box")]


class Peer:
    """Talks to a device in SCI bytes."""

    def __init__(self, device, own):
        self.device, self.now = device, 0
        self.end = Endpoint(CODECS["rasta"], own, CLIENT + SERVER - own, Random(1))
        device.line.add_channel("port")
        self.end.open(0)
        device.advance(0)
        self.greeting = self.tell()

    def tell(self, *messages):
        for message in messages:
            self.end.send({"data": message}, self.now)
        while self.end.outbox or self.device.outbox:
            while self.end.outbox:
                self.device.receive("port", self.end.outbox.pop(0), self.now)
            while self.device.outbox:
                self.end.receive(self.device.outbox.pop(0)[1], self.now)
        heard = [each.message for each in self.end.notices if isinstance(each, Delivered)]
        self.end.notices.clear()
        return [CODECS["sci"].encode(m["type"], {k: m[k] for k in list(m)[1:]}) for m in heard]

    def wait(self, milliseconds):
        for _ in range(milliseconds // 250):
            self.now += 250 * MS
            self.end.advance(self.now)
            self.device.advance(self.now)
            yield from self.tell()


def to_counter(kind, body=b"", receiver="TDS01"):
    return sci(kind, body, "IXL01", receiver)


@pytest.fixture
def counter():
    device = AxleCounter("counter", "TDS01", version=1, checksum=b"\xab")
    device.add_section("S1", {"P1": 1, "P2": -1})
    device.attach(Endpoint(CODECS["rasta"], SERVER, CLIENT, Random(2)))
    device.count({"P1": Reading(), "P2": Reading()}, 0)
    return Peer(device, CLIENT)


@pytest.fixture
def interlocking():
    device = Interlocking("box", "IXL01", version=1)
    device.attach(Endpoint(CODECS["rasta"], CLIENT, SERVER, Random(2)), "TDS01", ["TDS01"])
    return Peer(device, SERVER)


VACANT = bytes([1, 1, 0, 0, 1, 255, 5])


def test_the_counters_start_up_and_report_in_bytes(counter):
    assert counter.tell(to_counter(0x24, b"\1")) == [sci(0x25, b"\2\1\1\xab")]
    assert counter.tell(to_counter(0x21)) == [sci(0x22), sci(0x07, VACANT, "S1"), sci(0x23)]
    counter.device.count({"P1": Reading(up=2), "P2": Reading()}, 0)
    assert counter.tell() == [sci(0x07, bytes([2, 1, 2, 0, 1, 255, 1]), "S1")]
    assert counter.tell(to_counter(0x02, b"", "S1")) == [
        sci(0x07, bytes([2, 1, 2, 0, 1, 255, 2]), "S1")
    ]


def test_the_counter_with_a_wrong_start_up(counter):
    assert counter.tell(to_counter(0x24, b"\2")) == [sci(0x25, b"\1\1\0")]
    assert counter.tell(to_counter(0x21), to_counter(0x01, b"\1")) == [sci(0x2B, b"\1")] * 2
    assert counter.tell(to_counter(0x24, b"\1\1")) == [sci(0x2B, b"\2")]
    assert counter.tell(to_counter(0x24, b"\1", "OTHER"), b"hello", to_counter(0x77)) == []


@pytest.mark.parametrize(("mode", "reason"), [(1, 1), (2, 1), (3, 2), (4, 2), (5, 2), (9, 2)])
def test_force_clear_of_a_vacant_section_and_other_modes_are_rejected(counter, mode, reason):
    counter.tell(to_counter(0x24, b"\1"), to_counter(0x21))
    assert counter.tell(to_counter(0x01, bytes([mode]), "S1")) == [sci(0x06, bytes([reason]), "S1")]


def test_the_interlocking_believes_a_report_only_after_start_up(interlocking):
    box = interlocking.device
    assert interlocking.greeting == [to_counter(0x24, b"\1")]
    assert interlocking.tell(sci(0x07, VACANT), sci(0x25, b"\2\1\0")) == [to_counter(0x21)]
    interlocking.tell(sci(0x22), sci(0x07, VACANT), sci(0x26))
    assert box.status("TDS01") == "disturbed"
    interlocking.tell(sci(0x23))
    assert box.status("TDS01") == "vacant"


@pytest.mark.parametrize(("status", "axles"), [(1, 0), (2, None)])
def test_filling_level_0xfffe_is_no_count(interlocking, status, axles):
    report = sci(0x07, bytes([status, 1, 0xFE, 0xFF, 1, 255, 5]))
    interlocking.tell(sci(0x25, b"\2\1\0"), sci(0x22), report, sci(0x23))
    assert interlocking.device.state()["axles"] == {"TDS01": axles}


@pytest.mark.parametrize(
    "message",
    [sci(0x07, b"\1\0\0\0"), sci(0x07, b"\x09" + VACANT[1:]), sci(0x2B, b"\1"), sci(0x22)],
)
def test_what_the_interlocking_cannot_follow_reads_as_disturbed(interlocking, message):
    interlocking.tell(sci(0x25, b"\2\1\0"), sci(0x22), sci(0x07, VACANT), sci(0x23), message)
    assert interlocking.device.status("TDS01") == "disturbed"


def test_the_interlocking_gives_up_start_up_and_tries_again(interlocking):
    assert interlocking.tell(sci(0x25, b"\1\2\0")) == [to_counter(0x27, b"\5")]
    assert list(interlocking.wait(22_000)) == [to_counter(0x24, b"\1"), to_counter(0x27, b"\6")]


def test_one_channel_is_enough_and_none_reads_as_disturbed():
    run = start().do("one cut").wait("5s")
    assert (reads(run), run["one"]["up"], run["two"]["up"]) == ("vacant", False, True)
    assert reads(run.do("two cut").wait("1801ms")) == "disturbed"
    assert reads(run.do("one mend").wait("5s")) == "vacant"


def test_fc_c_needs_the_last_axle_to_have_left_or_the_restriction_lifted():
    run = start().do("T1 go").wait("25s").do("box force-clear fc-c").wait("1s")
    assert (reads(run), refusals(run)) == ("occupied", ["operational"])
    assert run.do("box lift-restriction").wait("1s")["box"]["can_force_clear"]["S1"]
    assert reads(run.do("box force-clear fc-c s1").wait("1s")) == "vacant"


def test_fc_u_under_a_train_trips_the_invariant_at_both_ends():
    run = start().do("T1 go").wait("25s").do("box force-clear fc-u").wait("3s")
    subjects = [event.text.partition(" has")[0] for event in run.emulation.violations]
    assert (run.broken, subjects) == ({"no-clear-under-train"}, ["S1 at counter", "S1 at box"])


def test_an_interlocking_that_never_times_out_trips_the_invariant(monkeypatch):
    monkeypatch.setattr(Endpoint, "_supervise", lambda end, echo, _: setattr(end, "_echoed", echo))
    run = start().do("one cut", "two cut", "T1 go").wait("10s")
    assert run.broken == {"no-clear-under-train"}


def test_a_failed_sensor_disturbs_and_fc_u_needs_it_mended():
    run = start().do("counter fail-sensor P1").wait("1s").do("box force-clear fc-u").wait("1s")
    assert (reads(run), refusals(run)) == ("disturbed", ["technical"])
    run.do("counter repair P1").wait("4s").do("box force-clear fc-c", "box force-clear fc-u")
    assert (reads(run.wait("1s")), refusals(run)) == ("vacant", ["technical", "operational"])


def test_restarts():
    run = start().do("box restart")
    assert (reads(run), reads(run.wait("1s"))) == ("disturbed", "vacant")
    assert (reads(run.do("counter restart").wait("3s")), run["box"]["sci"]) == (
        "disturbed",
        "established",
    )


@pytest.mark.slow
def test_ids_names_and_options_are_settable(cli, tmp_path):
    text = THROUGH.replace("tds-counter,", "tds-counter, id: 7, sci_name: AZ_Süd,")
    text = text.replace("5min", "30s").replace(", waits: true", "")
    (tmp_path / "own.yaml").write_text(text + "set: {rasta.crc: E, rasta.code: full}", "utf-8")
    assert cli("run", "own.yaml", "--out", "out").status == 0
    report = check_capture(tmp_path / "out" / "capture.pcapng", codecs=CODECS)
    assert report.passed(strict=True)
    assert report.notes == ["rasta 7<>97: read with CRC option E, full safety code"]
    assert "AZ_Süd>IXL01" in cli("inspect", "out/capture.pcapng").out


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_heavy_impairment_breaks_no_invariant(seed):
    impair = "delay 40ms 40ms loss 30% duplicate 10% corrupt 5% reorder 10%"
    run = Run(THROUGH, codecs=CODECS, seed=seed, impair=impair).to("3s").do("T1 go").to("25s")
    assert run["box"]["closures"] + run["box"]["retransmissions"] and not run.broken


@pytest.mark.parametrize(
    ("old", "new", "error"),
    [
        ("tds-counter,", "tds-counter, id: 0x61,", "ids must differ"),
        ("tds-counter,", "tds-counter, sci_name: Юг,", "Latin-1"),
        ("tds-counter,", "tds-counter, checksum: xyz,", "not hex"),
        ("S1:", "a-name-of-over-twenty-letters:", "1 to 20"),
        ("[P1, P2]", "[P1, P3]", "unknown point 'P3'"),
        ("P1: {", "P0: {at: 50m}, P1: {", "bounds no section"),
        ("delay 3ms", "delay 3ms, set: {crc: B}", "same parameters"),
    ],
)
def test_mistakes_in_the_scenario(old, new, error):
    with pytest.raises(RailnetError, match=error):
        start(LAYOUT.replace(old, new))
