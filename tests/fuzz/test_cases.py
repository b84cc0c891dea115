import zlib
from collections import Counter
from pathlib import Path

import pytest
from matrix import scaled

from railnet import Codecs
from railnet.fuzz.cases import Generator
from railnet.fuzz.peer import fuzz_peer
from railnet.shrink import shrink
from railnet.wire import DAMAGE

TESTS = Path(__file__).parents[1]
CODECS = Codecs([TESTS / "wire/vendor.yaml"], {"vendor.key": "k", "rasta.crc": "C"})
THREATS = {
    "repetition",
    "deletion",
    "insertion",
    "re-sequencing",
    "corruption",
    "delay",
    "masquerade",
}


def start(name, seed=1):
    peer = fuzz_peer(CODECS[name])
    return peer, Generator(peer.codec, peer.header, seed)


@pytest.mark.slow
@pytest.mark.parametrize("name", [codec.name for codec in CODECS])
def test_sealed_cases_get_past_the_code_and_unsealed_ones_do_not(name):
    peer, generator = start(name)
    for number in range(scaled(60, 200)):
        case = generator.case(number)
        for shot in case.shots:
            telegram = peer.codec.decode(peer.render(shot, number).payload)
            rules = {finding.rule for finding in telegram.findings}
            if case.kind in ("valid in any state", "counter leap", "delay", "repetition"):
                assert not rules, shot.what
            elif shot.sealed and not rules & {"bad-length", "bad-head", "bad-stuffing"}:
                # A changed length or type moves an inner code, which then is not where it was.
                assert "bad-code" not in rules or name == "vendor", shot.what
            elif shot.mask and shot.seals and name != "vendor":
                # No code covers an end mark, and with an undefined type none can be found.
                is_unread = telegram.message == "invalid" or rules == {"bad-constant"}
                assert is_unread or rules & {*DAMAGE, "not-verified"}, shot.what


def test_a_shot_is_sealed_as_by_hand():
    peer, generator = start("sab")
    peer.render(generator.usual(), 0)
    second = bytes.fromhex("5253 01 001b 0001 0002 0002 000003ea 00000000 ffff 17 00")
    sealed = second + zlib.crc32(second).to_bytes(4)
    assert peer.render(generator.usual("consent"), 0).payload == sealed


def test_a_case_depends_on_the_seed_and_its_number_alone():
    forwards = [start("cbtc")[1].case(number) for number in (7, 3000)]
    _, generator = start("cbtc")
    later = {number: generator.case(number) for number in (3000, *range(50, 0, -1))}
    assert forwards == [later[7], later[3000]]
    assert start("cbtc", seed=2)[1].case(7) != later[7]


@pytest.mark.slow
def test_every_threat_and_kind_of_mutation_comes_up():
    _, generator = start("cbtc")
    cases = [generator.case(number) for number in range(1500)]
    kinds = Counter(case.kind for case in cases)
    distances = {f"Hamming distance {bits}" for bits in (1, 2, 3, 4)}
    others = {"bound", "undefined value", "lying length", "extreme size", "valid in any state"}
    assert set(kinds) >= THREATS | distances | others
    unsealed = sum(not case.shots[-1].sealed for case in cases)
    assert 0.05 < unsealed / len(cases) < 0.2


@pytest.mark.slow
def test_bytes_are_added_under_honest_lengths():
    peer, generator = start("rasta")
    shots = [generator.case(number).shots[-1] for number in range(400)]
    longer = [each for each in shots if "added" in each.what and "unchanged" not in each.what]
    assert len(longer) > 5
    for shot in longer:
        assert int.from_bytes(peer.render(shot, 0).payload[:2], "little") == len(shot.data)


def test_shrinking_keeps_only_what_is_needed():
    def fails(items):
        return {3, 41, 42, 97} <= set(items)

    assert shrink(list(range(100)), fails, lambda: True) == [3, 41, 42, 97]
