"""`decode` starts quickly because of what it leaves out. These tests hold that with no timing."""

import json
import random
import subprocess
import sys

import pytest

from railnet import Codecs, encode
from railnet.capture import Datagram
from railnet.links.protocol import LinkPart, LinkProtocol
from railnet.links.rasta.protocol import Rasta
from railnet.validate import Recogniser
from railnet.wire.library import evident_codec

ENGINES = "railnet.fuzz railnet.emulator railnet.live railnet.systems railnet.transports"
if sys.version_info < (3, 14):  # From then on pdb imports it, and construct imports pdb.
    ENGINES += " asyncio"
READERS = "railnet.capture railnet.validate railnet.links"
PROGRAM = """
import json, sys
from railnet.cli import main
from railnet.wire import codec, library
generated, generate = [], codec.generate_decoder
codec.generate_decoder = lambda name, *a, **k: generated.append(name) or generate(name, *a, **k)
try:
    main(sys.argv[1:])
except SystemExit:
    parsed = library._load_builtin.cache_info().currsize
    print(json.dumps({"modules": [*sys.modules], "parsed": parsed, "generated": generated}))
"""


def python(*arguments):
    command = [sys.executable, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()


def decode(payload):
    title, *_, work = python("-c", PROGRAM, "decode", payload.hex())
    return title, json.loads(work)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("codec", "message", "most_parsed"),
    [("sab", "consent", 3), ("genisys", "poll", 5), ("rasta", "heartbeat", 8)],
)
def test_a_valid_telegram_is_recognised_with_little_loaded(codec, message, most_parsed):
    title, work = decode(encode(codec, message))
    assert title.startswith(f"{codec} {message}")
    assert not {*ENGINES.split(), *READERS.split()} & {*work["modules"]}
    assert work["parsed"] <= most_parsed
    assert "rasta" not in work["generated"]


@pytest.mark.slow
def test_a_damaged_telegram_needs_no_engine_but_the_recogniser():
    title, work = decode(encode("sab", "consent")[:-1] + b"\0")
    assert title == "sab consent (invalid)"
    assert not {*ENGINES.split()} & {*work["modules"]}
    assert "rasta" not in work["generated"]


@pytest.mark.slow
def test_the_short_cut_chooses_as_the_recogniser_does():
    codecs, chance = Codecs(), random.Random(1)
    for codec in codecs.recognisable:
        for variant in codec.variants.all[::4] if codec.variants else [codec]:
            for message in codec.messages:
                valid = variant.encode(message)
                assert evident_codec(valid).name == codec.name
                flipped = bytearray(valid)
                flipped[chance.randrange(len(valid))] ^= 1 << chance.randrange(8)
                for payload in (valid, bytes(flipped), valid[:-1], valid + b"\0"):
                    if evident := evident_codec(payload):
                        found = Recogniser(codecs).read(Datagram(1, None, "", "", payload))
                        assert found.codec.name == evident.name


def test_lazy_parts_read_as_a_tuple_of_classes():
    assert isinstance(Rasta.parts, tuple)
    assert len(Rasta.parts) == len(vars(Rasta)["parts"].paths) > 0

    class Extended(Rasta):
        parts = (*Rasta.parts,)

    for part, base_name in zip(Rasta.parts, vars(Rasta)["parts"].paths, strict=True):
        base = next(each for each in part.__mro__[1:] if each.__name__ == base_name)
        assert issubclass(base, LinkPart)
        assert Rasta.part(base) is Extended.part(base) is Rasta.part(part) is part
        assert LinkProtocol.part(base) is None


@pytest.mark.slow
def test_a_file_that_a_plug_in_leaves_open_is_written_at_exit(tmp_path):
    log, plugin = tmp_path / "log.txt", tmp_path / "plugin.py"
    plugin.write_text(f"log = open({str(log)!r}, 'w')\nlog.write('kept')\ndef cycle(): return log")
    python("-m", "railnet", "decode", "sab-word", "17", "--plugin", str(plugin))
    assert log.read_text() == "kept"
