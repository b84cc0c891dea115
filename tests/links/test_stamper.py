from random import Random

from railnet import Codecs
from railnet.fuzz.cases import Generator
from railnet.fuzz.peer import fuzz_peer
from railnet.links.rasta import Endpoint
from railnet.links.refresh import Refresher
from railnet.units import MILLISECOND, SECOND
from railnet.validate import check_capture

METER = """
format: 1
name: meter
parameters: {timeout: 1s}
fields:
  - {name: head, type: u16, const: 0x4D54}
  - {name: n, type: i8, role: sequence}
  - {name: clock, type: u16, role: timestamp}
  - {name: back, type: u16, role: echo}
  - {name: age, type: u8, role: held}
"""


def meter(folder):
    (folder / "meter.yaml").write_text(METER)
    return Codecs([folder / "meter.yaml"])


def test_replay_and_the_fuzzer_stamp_a_header_with_no_units_alike(tmp_path):
    codec = meter(tmp_path)["meter"]
    refresher, peer = Refresher(codec, sequence=-127), fuzz_peer(codec)
    usual = Generator(codec, codec.header, 1).usual()
    assert refresher.send("telegram", {}, 0).hex() == "4d54" "81" "0000" "0000" "ff"  # fmt: skip
    assert peer.render(usual, 0).payload.hex() == "4d54" "81" "03e9" "0000" "ff"  # fmt: skip

    reply = codec.decode(bytes.fromhex("4d54 00 1234 0000 ff"))
    refresher.hear(reply.payload, 0)
    peer.hear(reply, codec.header.read(reply.fields), 0)
    for now, end in ((16 * MILLISECOND, "123410"), (SECOND, "1234fe"), (3 * SECOND, "0000ff")):
        assert refresher.send("telegram", {}, now).hex().endswith(end)
        assert peer.render(usual, now).payload.hex().endswith(end)


def test_check_takes_a_stamp_with_no_unit_as_milliseconds_and_says_so(tmp_path):
    codecs = meter(tmp_path)
    stamps = enumerate((0, 100, 200, 1700))
    lines = (codecs["meter"].encode("telegram", {"n": n, "clock": t}).hex() for n, t in stamps)
    (tmp_path / "log").write_text("\n".join(lines))
    report = check_capture(tmp_path / "log", codecs=codecs)
    assert [each.text for each in report.findings] == ["nothing for 1.5s"]
    assert report.notes[0].startswith("meter.clock has no unit of time")


def test_two_rasta_ends_that_confirm_each_pdu_fall_quiet():
    codec = Codecs(settings={"rasta.mwa": "1"})["rasta"]
    ends = Endpoint(codec, 1, 2, Random(1)), Endpoint(codec, 2, 1, Random(2))
    for end in ends:
        end.open(0)
    for _ in range(10):
        for sender, receiver in (ends, ends[::-1]):
            while sender.outbox:
                receiver.receive(sender.outbox.pop(0), 0)
    assert all(end.up and not end.outbox for end in ends)
    ends[0].send({"data": b"x"}, 0)
    ends[1].receive(ends[0].outbox.pop(), 0)
    assert len(ends[1].outbox) == 1
