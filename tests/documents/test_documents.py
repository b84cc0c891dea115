from typing import Literal

import pytest

from railnet.documents import Document, Spec, read
from railnet.errors import RailnetError
from railnet.text import parse_hex
from railnet.units import Distance, Duration, Speed, format_duration


class Part(Spec):
    wait: Duration = Duration(0)
    count: int = 0
    side: Literal["up", "down"] = "up"


class Whole(Spec):
    format: int
    name: str = ""
    parts: dict[str, Part] = {}


def load(text):
    return read(Document.parse("format: 1\n" + text, "f.yaml"), Whole, 1)


def test_yaml_traps_change_no_meaning():
    whole = load("name: no\nparts: {on: {count: 0x17}, 007: {}, 1:30: {}}")
    assert (whole.name, list(whole.parts), whole.parts["on"].count) == (
        "no",
        ["on", "007", "1:30"],
        23,
    )


def test_letter_case_and_merges():
    whole = load("Parts:\n  a: &a {WAIT: 1.5 S, side: Down}\n  b: {<<: *a, Wait: 2ms}")
    assert whole.parts == {"a": Part(1_500_000_000, 0, "down"), "b": Part(2_000_000, 0, "down")}


def test_a_name_in_several_merges_is_one_entry_however_it_is_spelled():
    assert load("parts: {<<: [{a: {count: 1}}, {A: {count: 2}}]}").parts == {"a": Part(count=1)}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_files_as_people_save_them(tmp_path, encoding):
    (tmp_path / "f").write_bytes("format: 1\r\nname: Zemén\r\n".encode(encoding))
    assert read(Document.load(tmp_path / "f"), Whole, 1).name == "Zemén"


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("name: a\nname: b", "f.yaml:3: name: given twice, first on line 2"),
        ("parts:\n  a:\n    wiat: 1s", "f.yaml:4: parts.a.wiat: unknown key; did you mean 'wait'"),
        ("parts: {a: {wait: 20}}", "parts.a.wait: '20' has no unit"),
        ("parts: {a: {wait: 20m}}", "not a duration"),
        ("parts: {a: {count: 0017}}", "leading zero"),
        ("parts: {a: {count: }}", "has no value"),
        ("parts: [a]", "expected keys with values, not a list"),
        ("parts:\n\ta: 1", "f.yaml:3: not YAML.*not tabs"),
        ("name:\xa0a\nparts: {}", "no-break space"),
        ("name: &a [*a]", "contains itself"),
        ("name: " + "[" * 50 + "]" * 50, "limit of 40 levels"),
        (
            "a0: &a0 [x, x]\n"
            + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(30)),
            "limit of 100000",
        ),
        ("name: \x1b[2J", "not YAML"),
    ],
)
def test_errors_name_the_cause_and_the_place(text, error):
    with pytest.raises(RailnetError, match=error):
        load(text)


@pytest.mark.parametrize(
    ("data", "error"),
    [
        (b"format: 2\nnovelty: 1", "reads format 1, not 2"),
        (b"name: a", "needs the key 'format'"),
        (b"format: 1\nname: Zem\xe9n", ":2: byte 0xe9 is not UTF-8"),
        (b"# nothing", "empty"),
        (b"#" * (1 << 20) + b"\n", "limit of 1 MiB"),
    ],
    ids=range(5),
)
def test_files_that_are_refused(tmp_path, data, error):
    (tmp_path / "f").write_bytes(data)
    with pytest.raises(RailnetError, match=error):
        read(Document.load(tmp_path / "f"), Whole, 1)


def test_units():
    assert Duration.parse("0.1 s") == Duration.parse("100ms") == 100_000_000
    assert Speed.parse("72 KM/H") == pytest.approx(20)
    assert Distance.parse("1.2km") == 1200
    assert [format_duration(n) for n in (0, 1500, 20_000_000, 10**10)] == [
        "0s",
        "1.5us",
        "20ms",
        "10s",
    ]


@pytest.mark.parametrize(
    "text", ["0a2b", "0A 2B", "0a:2b", "0x0a2b", "0x0A, 0x2B", r"\x0a\x2b", "0a-2b\n", "0xa 0x2b"]
)
def test_hex_as_people_paste_it(text):
    assert parse_hex(text) == b"\x0a\x2b"


@pytest.mark.parametrize(
    ("text", "error"), [("17 2g", "'g' at character 5"), ("172", "odd number")]
)
def test_bad_hex(text, error):
    with pytest.raises(ValueError, match=error):
        parse_hex(text)
