"""Coverage-guided fuzzing of railnet's own readers. It needs `pip install atheris`.

    python tools/fuzz_atheris.py definition --seconds 120
    python tools/fuzz_atheris.py definition --rerun railnet-out/atheris/definition/failure-1a2b3c4d

A failure is saved once for each place that raises it, and the search goes on. The exit status is 1
if there was any. Nothing is sent anywhere.
"""

import argparse
import gzip
import io
import os
import re
import runpy
import sys
import tempfile
import time
import traceback
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from random import Random

import atheris

with atheris.instrument_imports(include=["railnet"]):
    import railnet.wire.general  # noqa: F401 - it loads late, and would not be instrumented
    from railnet.capture import CaptureWriter, Flow, open_capture
    from railnet.capture.records import TcpFlow
    from railnet.channel import Channel, parse_impairment
    from railnet.channel.effects import EFFECTS
    from railnet.cli.output.findings import json_report, junit_report, text_report
    from railnet.display.terminal import Painter
    from railnet.documents import Document
    from railnet.emulator import Emulation, Scenario, bundled_scenarios, run
    from railnet.errors import RailnetError
    from railnet.export.reference import as_markdown
    from railnet.export.wireshark import lua_dissector
    from railnet.expressions import compile_expression
    from railnet.framing import framers
    from railnet.fuzz.cases import Generator
    from railnet.fuzz.peer import FuzzPeer
    from railnet.links.refresh import reseal
    from railnet.validate import Filter, Recogniser, check_capture, read_telegrams
    from railnet.validate.reading.filters import _Names
    from railnet.wire import Codecs
    from railnet.wire.layout import Check

ROOT = Path(__file__).parents[1]
DEFINITIONS = [ROOT / "tests/wire/vendor.yaml", ROOT / "tests/exports/oddities.yaml"]
CODECS = Codecs(DEFINITIONS, {"vendor.key": "key"})
# Made once: `compile_filter` would spend most of its time on them.
NAMES, RECOGNISER = _Names(list(CODECS)), Recogniser(CODECS)
FILTERS = [
    "codec == sab and sequence > 100 or not (valid || copy)",
    "message in {consent, departure} && frame not in {1..20, 0x17} and time >= 1.5s",
    'payload contains 17:00 or comment contains "bit" or topic or restrictions.speed != 2.5',
    "ip.addr == 198.18.0.1:21000 and !(port < 5) and rule == bad-code and service == call",
]
AWKWARD = """0 -1 1 255 256 65535 65536 4294967296 18446744073709551616 1e99 1e-99 -0.5 0s 1ns 0m
    0.001mm 99999km 99999h 0km/h 0m/s2 9e9m/s 0% 100% [] {} "" ~ true all $key utf-16 idna"""
WORD = re.compile(r"[\w$./%-]+")


@cache
def traffic():
    """The first telegrams of each bundled scenario."""
    with tempfile.TemporaryDirectory() as folder:
        runs = []
        for path in bundled_scenarios().values():
            text = re.sub(r"(?m)^duration:.*", "duration: 2s", path.read_text())
            run(Scenario.parse(text), out=folder)
            runs.append(list(read_telegrams(Path(folder, "sent.pcapng")))[:16])
        return runs


def telegram_seeds():
    carried = {record.datagram.payload: record.codec.name for each in traffic() for record in each}
    for index, codec in enumerate(CODECS):
        payloads = [payload for payload, name in carried.items() if name == codec.name]
        for message in codec.messages:
            with suppress(RailnetError):
                payloads.append(codec.encode(message))
        yield from (bytes([index]) + payload for payload in payloads)


def capture_seeds():
    first = Flow(("10.0.0.1", 5001), ("10.0.0.2", 5002))
    flows = [first, Flow(("::1", 1), ("::2", 2)), Flow(first.src, ("10.0.0.9", 1883), "rail/a")]
    flows.append(TcpFlow(first.src, first.dst))
    with tempfile.TemporaryDirectory() as folder:
        for path in (Path(folder, "seed.pcap"), Path(folder, "seed.pcapng")):
            for flow in flows:
                with CaptureWriter(path) as writer:
                    for number, record in enumerate(traffic()[0][:4]):
                        writer.write(number * 10**7, flow, record.datagram.payload, "comment")
                yield path.read_bytes()
        yield gzip.compress(path.read_bytes())
    yield b"# log\n0.02 17:2b\n[12:00:00.25] 0x17, 0x2b\n2024-01-02T12:00:00+01:00 172b\n20ms 17\n"


def conversation_seeds():
    """For each telegram: its flow, its delay, its size and its bytes."""
    for records in traffic():
        flows = list(dict.fromkeys((each.datagram.src, each.datagram.dst) for each in records))
        yield b"".join(
            bytes([flows.index((each.src, each.dst)), 20, len(each.payload)]) + each.payload
            for each in (record.datagram for record in records)
            if len(each.payload) < 256
        )


def sealed(codec, payload):
    """With its check codes put right, so that a mutation gets past them."""
    telegram = codec.decode(payload)
    if not any(finding.rule == "bad-code" for finding in telegram.findings):
        return payload
    telegram.findings = tuple(each for each in telegram.findings if each.rule != "bad-code")
    return reseal(codec, telegram, {}) or payload


def hold_to_agree(codec, payload):
    thorough, spans = codec.explain(payload)
    quick = codec.decode_sound(payload)
    assert repr(quick) == repr(thorough if thorough.valid else None), (quick, thorough)
    assert all(0 <= span.offset <= span.offset + span.size <= len(payload) for span in spans)
    return quick


def decoders(data):
    codecs, payload = list(CODECS), data[1:]
    codec = codecs[sum(data[:1]) % len(codecs)]
    CODECS.recognise(payload)
    hold_to_round_trip(codec, payload)


def hold_to_round_trip(codec, payload):
    codes = {field.name for field in codec.fields() if isinstance(field, Check)}
    for each in {payload, sealed(codec, payload)}:
        if (sound := hold_to_agree(codec, each)) and not sound.findings:
            # Not byte for byte: padding and NaN have more than one spelling.
            again = codec.decode(codec.encode(sound.message, sound.fields))
            before, after = ({**t.fields, **dict.fromkeys(codes)} for t in (sound, again))
            assert again.valid and repr(before) == repr(after), (sound, again)


@cache
def shapes():
    """The tests' definitions of each shape, with the bit streams first."""
    kit = runpy.run_path(str(ROOT / "tests/shapes.py"))
    own = {name: kit["codec_of"](name) for name in kit["SHAPES"]}
    return [CODECS["etcs"], own.pop("radio"), CODECS["genisys"], *own.values()]


def shape_seeds(count=None):
    for index, codec in enumerate(shapes()[:count]):
        generator, random = Generator(codec, codec.header, seed=1), Random(1)
        for message in [*codec.messages] * 2:
            if template := generator.random_template(message, random):
                yield bytes([index]) + FuzzPeer(codec).render(template.plain, 0).payload


def shape(data):
    hold_to_round_trip(shapes()[sum(data[:1]) % len(shapes())], data[1:])


def bit_stream(data):
    """Also with the message's length put right, so that a mutation gets past it."""
    codec, payload = shapes()[sum(data[:1]) % 2], bytearray(data[1:1024])
    hold_to_round_trip(codec, bytes(payload))
    if len(payload) > 2:
        payload[1:3] = (len(payload) << 6 | payload[2] & 63).to_bytes(2)
        hold_to_round_trip(codec, bytes(payload))


def capture(data):
    with suppress(RailnetError), open_capture(io.BytesIO(data), framer=framers(CODECS)) as reader:
        numbers = [datagram.frame for datagram in reader if not datagram.codec]
        assert numbers == sorted(numbers)


@cache
def stream_kit():
    """The tests' definitions of each kind of framing, with the makers of their telegrams."""
    kit = runpy.run_path(str(ROOT / "tests/stream_kit.py"))
    return kit, kit["codecs_with"](*kit["DEFINITIONS"]), [None, "sab", *kit["DEFINITIONS"]]


def stream_seeds():
    kit, codecs, names = stream_kit()
    for index, name in enumerate(names[1:], 1):
        telegrams = b"".join(map(kit[name], range(3)))
        yield from (bytes([forced, seed]) + telegrams for forced in (0, index) for seed in (0, 1))
    yield b"\0\1" + codecs["rasta"].encode("heartbeat") * 2


def framer(data):
    """The first byte chooses the codec. The second seeds the cuts, the pauses and the breaks."""
    _, codecs, names = stream_kit()
    choice, seed, stream = *data[:2].ljust(2), data[2:]
    each, random = framers(codecs, names[choice % len(names)])(), Random(seed)
    pieces, at, now = [], 0, 0
    while at < len(stream):
        size, now = random.choice([1, 3, 30, 5000]), now + random.choice([10**6, 10**7])
        pieces += each.feed(stream[at : at + size], now)
        pieces += random.choice([list] * 12 + [each.idle, each.release, each.finish])()
        at += size
    pieces += each.finish()
    assert not each.held
    done = 0
    for piece in pieces:
        start = piece.end - len(piece.payload)
        assert piece.payload == stream[start : piece.end] != b"" and piece.end >= done
        # Only the flag that two telegrams share, or that fills the line, is in two pieces or none.
        assert not stream[min(start, done) : max(start, done)].strip(b"\x7e")
        if piece.evidence is not None and not piece.codec.variants:
            assert piece.codec.decode_unverified(piece.payload)
        done = piece.end
    assert not stream[done:].strip(b"\x7e")


def check(data):
    now = 0
    with tempfile.NamedTemporaryFile(suffix=".pcapng") as file:
        with CaptureWriter(file.name) as writer:
            while len(data) > 3:
                (flow, delay, size), data = data[:3], data[3:]
                payload, data = data[:size], data[size:]
                if flow < 128 and (telegram := CODECS.recognise(payload)) and not telegram.valid:
                    payload = sealed(CODECS[telegram.codec], payload)
                ends = [("10.0.0.1", 5000 + flow // 2 % 64), ("10.0.0.2", 5000 + flow // 2 % 64)]
                now = max(now + (delay - 8) ** 3 * 10_000, 0)
                writer.write(now, Flow(ends[flow % 2], ends[1 - flow % 2]), payload)
        report = check_capture(file.name, codecs=CODECS)
    list(text_report(report, Painter(io.StringIO()), strict=True, most=10))
    json_report(report, strict=True)
    junit_report(report, "capture", strict=True)


def text_of(data):
    """As a command's argument would arrive."""
    return data.decode(errors="surrogateescape")


def filters(data):
    try:
        accepts = Filter(compile_expression(text_of(data), NAMES.resolve), RECOGNISER)
    except RailnetError:
        return
    for records in traffic():
        assert accepts(records[-1]) in (True, False)
    accepts.accepts_payload(b"unknown")


def impairment(data):
    try:
        parsed = parse_impairment(text_of(data))
    except RailnetError:
        return
    assert parse_impairment(str(parsed)) == parsed
    channel = Channel(parsed, seed=1)
    for number in range(20):
        now = number // 2 * 20_000_000
        fate = channel.send(bytes(number % 5 * 7), now)
        assert all(type(each.time) is int and each.time >= now for each in fate.deliveries)


def definition(data):
    try:
        codec = next(iter(Codecs([Document.parse(text_of(data), "definition")])))
    except RailnetError:
        return
    payloads = [b"", bytes(40), b"\xff" * 40, bytes(range(1, 40))]
    for message in list(codec.messages)[:6]:
        with suppress(RailnetError):
            payloads.append(codec.encode(message))
    for payload in payloads:
        hold_to_agree(codec, payload)
    with suppress(RailnetError):
        as_markdown([codec])
        lua_dissector([codec])


def scenario(data):
    with suppress(RailnetError):
        emulation = Emulation(Scenario.parse(text_of(data)))
        emulation.advance(100_000_000)
        # All at once, since waiting for their turn would take most of the time.
        for step in emulation.scenario.spec.timeline:
            for command in [step.do] if isinstance(step.do, str) else step.do:
                emulation.command(command)
        emulation.advance(200_000_000)
        emulation.finish()


def files(paths):
    return lambda: (re.sub(rb"(?m)^ *#.*\n", b"", path.read_bytes()) for path in paths)


def definition_seeds():
    yield from files([*DEFINITIONS, *sorted(ROOT.glob("codecs/*.yaml"))])()
    kit = runpy.run_path(str(ROOT / "tests/shapes.py"))
    yield from (kit["text_of"](name).encode() for name in kit["SHAPES"])


HARNESSES = {
    "decoders": (decoders, telegram_seeds),
    "bits": (bit_stream, lambda: shape_seeds(2)),
    "shapes": (shape, shape_seeds),
    "capture": (capture, capture_seeds),
    "framer": (framer, stream_seeds),
    "check": (check, conversation_seeds),
    "filter": (filters, lambda: map(str.encode, FILTERS)),
    "impairment": (impairment, lambda: (each.EXAMPLE.encode() for each in EFFECTS.values())),
    "definition": (definition, definition_seeds),
    "scenario": (scenario, files(bundled_scenarios().values())),
}
BINARY = ("decoders", "bits", "shapes", "capture", "framer", "check")


def text_mutator(seeds):
    """Changes whole words and lines, since random bytes seldom get past the syntax."""
    text = "\n".join(map(text_of, seeds))
    words, lines = sorted(set(WORD.findall(text))), text.splitlines()
    pairs = re.findall(r"\w+: [\w$.-]+", text) or lines

    def mutate(data, most, seed):
        random, text = Random(seed), text_of(data)
        found = list(WORD.finditer(text))
        if not found or random.random() < 0.2:
            return atheris.Mutate(data, most)
        numbers = [each for each in found if each[0][0].isdigit()] or found
        word, number = random.choice(found), random.choice(numbers)
        line = text.rfind("\n", 0, word.start()) + 1
        brace = text.find("{", word.end()) + 1 or len(text)
        (start, end), new = random.choice(
            [
                (word.span(), random.choice(words)),
                (word.span(), random.choice(found)[0]),
                (word.span(), random.choice(AWKWARD.split())),
                (number.span(), random.choice(AWKWARD.split())),
                (number.span(), re.sub(r"[\d.]+", random.choice(["0", "1", "99999"]), number[0])),
                ((brace, brace), f" {random.choice(pairs)}{',' * ('{' in text)} "),
                ((line, line), random.choice(lines) + "\n"),
                ((line, text.find("\n", line) + 1 or len(text)), ""),
            ]
        )
        return (text[:start] + new + text[end:]).encode(errors="surrogateescape")[:most]

    return mutate


def search(name, seconds, folder):
    harness, make_seeds = HARNESSES[name]
    corpus, seeds = folder / "corpus", list(make_seeds())
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds):
        (corpus / f"seed-{number}").write_bytes(seed)
    failures, executions, deadline = set(), 0, time.monotonic() + seconds

    def attempt(data):
        nonlocal executions
        executions += 1
        try:
            harness(data)
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            where = f"{type(error).__name__} at {place.filename}:{place.lineno}"
            if where not in failures:
                failures.add(where)
                path = folder / f"failure-{zlib.crc32(where.encode()):08x}"
                path.write_bytes(data)
                print(f"{path}: {where}: {error!a:.400}", flush=True)
        if time.monotonic() > deadline:
            print(f"{name}: {executions:,} executions, {len(failures)} failures", flush=True)
            os._exit(bool(failures))  # libFuzzer never returns, and would choose its own status.

    limits = ["-timeout=20", "-rss_limit_mb=1500", "-max_len=12000", "-verbosity=0"]
    mutator = {} if name in BINARY else {"custom_mutator": text_mutator(seeds)}
    arguments = [sys.argv[0], str(corpus), f"-artifact_prefix={folder}/", *limits]
    atheris.Setup(arguments, attempt, **mutator)
    atheris.Fuzz()


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("harness", choices=HARNESSES)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--out", type=Path, default=Path("railnet-out/atheris"), metavar="DIR")
    parser.add_argument("--rerun", type=Path, metavar="FILE", help="one saved input")
    options = parser.parse_args()
    if options.rerun:
        HARNESSES[options.harness][0](options.rerun.read_bytes())
    else:
        search(options.harness, options.seconds, options.out / options.harness)


if __name__ == "__main__":
    main()
