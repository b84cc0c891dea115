import json
from pathlib import Path

import pytest

VENDOR = Path(__file__).parents[1] / "wire" / "vendor.yaml"


def test_encode_and_decode(cli):
    assert cli("encode", "sab-word", "Consent").out == "17\n"
    payload = cli("encode", "sab", "arrival", "sequence=0x10", "service=call").out.strip()
    row = json.loads(cli("decode", "SAB", payload, "--format", "jsonl").out)
    assert (row["codec"], row["message"], row["payload"], row["findings"]) == (
        "sab",
        "arrival",
        payload,
        [],
    )
    assert (row["fields"]["sequence"], row["fields"]["service"]) == (16, ["call"])


def test_an_invalid_telegram_exits_1_with_its_field_marked(cli):
    outcome = cli("decode", "sab-word", "0x4B")
    assert outcome.status == 1
    assert "!  0  4b    word: 75" in outcome.out
    assert "error invalid-value" in outcome.out


def test_hex_in_several_words(cli):
    payload = bytes.fromhex(cli("encode", "sab", "idle").out)
    assert cli("decode", "sab", *payload.hex(" ").upper().split()).status == 0


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_lines_on_standard_input(cli, encoding):
    text = "17\r\n\r\n# a note\r\nzz\r\n0x2B\r\n".encode(encoding)
    outcome = cli("decode", "sab-word", "-", "--format", "jsonl", stdin=text)
    assert [json.loads(row)["message"] for row in outcome.out.splitlines()] == [
        "consent",
        "departure",
    ]
    assert (outcome.status, outcome.err) == (2, "railnet: line 4: 'z' at character 1 is not hex\n")


def test_a_wrong_length_needs_force(cli):
    assert "--force" in cli("encode", "sab", "idle", "length=3").err
    assert cli("encode", "sab", "idle", "length=3", "--force").out.startswith("5253010003")


def test_own_definition_with_list_items(cli):
    own = ["--codec-file", VENDOR, "--set", "vendor.outer=none"]
    made = cli("encode", "vendor", "names", "entries[1].id=5", "entries[1].label=\x1b[2J", *own)
    assert made.out == "5658000b0702" + "02" + "0100" + "05041b5b324a" + "03\n"
    shown = cli("decode", "vendor", made.out, *own).out
    assert r"label: '\x1b[2J'" in shown
    assert "\x1b" not in shown
    assert cli("encode", "vendor", "samples", "more[1]=7", *own).out.endswith("000703\n")


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        ("encode sba idle", "did you mean 'sab'"),
        ("encode sab idle sequence", "is not like field=value"),
        ("encode sab idle sequence=1 Sequence=2", "given twice"),
        ("encode sab idle word=consent", "--force"),
        ("decode sab 123", "odd number"),
        ("decode 0123456789", "no codec recognises it"),
        ("decode abc", "odd number"),
        ("decode sba 17", "did you mean 'sab'"),
        ("decode sab", "give a telegram in hex"),
        ("export wireshark --install --out x", "not both"),
        ("decode sab -", "no telegram"),
        ("decode sab 00 --set secret", "has no = in it"),
        ("decode sab 00 --codec-file none.yaml", "cannot read none.yaml"),
        ("run sab-fiber", "did you mean 'sab-fibre'"),
        ("run sab-fibre --impair lots", "lots"),
        ("run sab-fibre --broker mqtt://127.0.0.1:1", "--realtime"),
        ("run sab-fibre --out /dev/null/x", "cannot write"),
        ("scenarios nothing", "no bundled scenario"),
        ("frobnicate", "No such command"),
    ],
)
def test_mistakes_exit_2_with_a_message(cli, arguments, error):
    outcome = cli(*arguments.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert error in outcome.err


@pytest.mark.parametrize(
    ("codec", "message"), [("sab", "consent"), ("cbtc", "registration"), ("rasta", "heartbeat")]
)
def test_decode_recognises_the_codec(cli, codec, message):
    payload = bytes.fromhex(cli("encode", codec, message).out)
    named = cli("decode", codec, payload.hex())
    assert named.out.startswith(f"{codec} {message}")
    assert cli("decode", payload.hex()) == named
    assert cli("decode", *payload.hex(" ").split()) == named
    assert cli("decode", "-", stdin=payload.hex().encode()) == named
    assert cli("decode", "--codec", codec, payload.hex()) == named


def test_decode_recognises_a_damaged_telegram(cli):
    payload = bytearray.fromhex(cli("encode", "sab", "idle").out)
    payload[-1] ^= 1
    outcome = cli("decode", payload.hex())
    assert (outcome.status, "bad-code" in outcome.out) == (1, True)
