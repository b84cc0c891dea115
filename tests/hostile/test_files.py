"""Definitions and scenarios that swell, contain themselves, or fall into YAML's traps."""

import pytest

STATIONS = """format: 1
duration: 1s
tracks: {line: {length: 1km}}
devices: {on: {type: sab-station, at: 100m}, no: {type: sab-station, at: 800m}}
links: {off: {between: [on, no]}}
"""
LISTS = "{name: a, type: list, count_prefix: u16, min: 60000, fields: [%s]}"
NESTED_LISTS = LISTS % (LISTS % (LISTS % "{name: z, type: u8}"))


def several(pattern, count):
    return ", ".join(pattern.replace("N", str(number)) for number in range(count))


def define(capped, text):
    (capped.folder / "x.yaml").write_text(f"format: 1\nname: x\n{text}")


BOMBS = {
    "aliases of aliases": (
        "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(35)),
        "limit of 100000 values",
    ),
    "aliases of a long text": (
        f"title: &a {'x' * 500_000}\nparameters: {{{several('pN: *a', 20_000)}}}",
        "limit of 4 MiB once aliases are expanded",
    ),
    "brackets": ("fields: " + "[" * 500_000, "limit of 40 levels"),
    "a layout in itself": (
        "layouts: {a: [{name: b, type: layer, fields: a}]}\n"
        "fields: [{name: c, type: list, fields: a}]",
        "limit of 12; does it contain itself?",
    ),
    "a huge least size": (
        "fields: [{name: a, type: bytes, prefix: u64, min: 9999999999}]",
        "fields[0].min: must be from 0 to the limit of 65535 bytes",
    ),
    "many large fields": (
        f"fields: [{several('{name: fN, type: bytes, size: 65535}', 7000)}]",
        "limit of 16 MiB",
    ),
    "lists in lists": (f"fields: [{NESTED_LISTS}]", "limit of 65535 bytes"),
}


@pytest.mark.parametrize(("text", "limit"), BOMBS.values(), ids=BOMBS)
def test_a_definition_that_swells_is_refused_at_a_named_limit(capped, text, limit):
    define(capped, text)
    assert limit in capped.refusal("encode x telegram --codec-file x.yaml")


def test_the_fuzzer_keeps_to_the_size_of_a_telegram_too(capped):
    define(capped, f"fields: [{NESTED_LISTS}]")
    assert "limit of 65535 bytes" in capped.refusal("fuzz --codec x --codec-file x.yaml")


def test_a_telegram_that_claims_exabytes_is_only_a_bad_telegram(capped):
    define(capped, "fields: [{name: a, type: list, count_prefix: u64, of: u64}]")
    assert capped.run("decode x ffffffffffffffff00 --codec-file x.yaml") == (1, "")


@pytest.mark.long
def test_endless_trains(capped):
    trains = several("TN: {at: 100m, axles: 1000}", 15_000)
    (capped.folder / "s.yaml").write_text(f"{STATIONS}trains: {{{trains}}}")
    assert "limit of 1000 trains" in capped.refusal("run s.yaml")


def test_on_off_and_no_are_names(capped):
    (capped.folder / "s.yaml").write_text(
        STATIONS + "timeline: [{at: 300ms, do: no give-consent}]\n"
        "expect: [{finally: on.block == consent-received and off.up}, {eventually: '! off.up'}]"
    )
    assert capped.run("run s.yaml --quiet") == (0, "")


@pytest.mark.parametrize(
    ("line", "error"),
    [
        ("Duration: 2s", "Duration: given twice, first on line 2"),
        ("trains: {T: {<<: {at: 90m}, <<: {at: 95m}}}", "trains.T.<<: given twice"),
        ("seed: 0017", "seed: '0017' has a leading zero"),
        ("until: off.sent > 0017", "'0017' has a leading zero"),
        ("timeline: [{at: 500, say: soon}]", "timeline[0].at: '500' has no unit"),
        ("until: ! off.up", "YAML takes '!' for a tag; put the value in quotes"),
        ("until: #1 has arrived", "until: has no value"),
    ],
)
def test_a_trap_is_refused_with_its_line(capped, line, error):
    (capped.folder / "s.yaml").write_text(STATIONS + line)
    said = capped.refusal("run s.yaml")
    assert said.startswith("railnet: s.yaml:6: ") and error in said
