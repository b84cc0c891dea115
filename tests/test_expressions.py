from enum import Enum, IntEnum

import pytest
from hypothesis import given
from hypothesis import strategies as st

from railnet.errors import RailnetError, suggest
from railnet.expressions import Operand, compile_expression
from railnet.units import Duration, Speed


class Aspect(Enum):
    FLASHING_YELLOW = "fy"


class Event(IntEnum):
    POWER_LOST = 7


SUBJECT = {
    "codec": "sab",
    "sequence": 101,
    "zero": 0,
    "offset": -3,
    "ratio": 0.1 * 3,
    "time_ns": 1_700_000_000_000_000_001,
    "west.output": "give_consent",
    "T1.speed": 80 / 3.6,
    "age": 1_500_000_000,
    "position": -1500.0,
    "src": "127.0.0.1:5000",
    "dst": "[::1]:5000",
    "topic": "a/b",
    "unit-id": "007",
    "direction": "in",
    "text": 'Say "when"',
    "empty": "",
    "valid": True,
    "late": False,
    "payload": b"\x17\x2b\xffOK",
    "byte": b"\x17",
    "rules": ["crc", "stale-time"],
    "ports": (1, 2),
    "flags": set(),
    "record": {"a": 1},
    "aspect": Aspect.FLASHING_YELLOW,
    "event": Event.POWER_LOST,
    "absent": None,
}
KINDS = {
    "sequence": {"numeric": True},
    "west.output": {"choices": ["idle", "give_consent"]},
    "T1.speed": {"quantity": Speed},
    "age": {"quantity": Duration},
}


def resolve(name):
    if name not in SUBJECT:
        raise KeyError(f"unknown name {name!r}; {suggest(name, SUBJECT)}")
    return Operand(lambda subject: subject[name], **KINDS.get(name, {}))


def lines(text):
    return [line.strip() for line in text.strip().splitlines()]


TRUE = r"""
    codec == sab and sequence > 100
    codec==SAB&&sequence>=101
    codec EQ sab AND sequence ne 5 and sequence lt 102 and sequence le 101 and sequence ge 101
    sequence == 0x65 and sequence == 0b1100101 and sequence gt 100.5
    offset == -3 and offset > -0x4 and offset<-2
    ratio == 0.3 and ratio <= .3 and ratio > 1e-3
    time_ns > 1700000000000000000
    west.output == Give-Consent and west.output == "GIVE_CONSENT" and west.output != idle
    west.output contains consent
    T1.speed == 80km/h and T1.speed <= 80 KM/H and T1.speed > 22m/s and T1.speed > 0
    age == 1.5s and age == 1500 ms and age > -1s
    position == -1.5km and position < -1 km
    src == 127.0.0.1:5000 and src contains :5000 and dst == [::1]:5000 and topic == a/b
    unit-id == 007 and unit-id != 7
    direction == in and direction in {in, out}
    text == "Say \"when\"" and text == 'Say "when"' and text contains WHEN and text contains “Say”
    valid == true and valid == 1 and late == FALSE and late != true
    payload == 17:2b:ff:4f:4b and payload contains 2BFF and payload contains 0x172b
    payload contains "OK" and payload contains "\xffO" and byte == 17 and byte < 18
    rules == crc and rules == stale_time and rules contains stale and rules != replay
    ports == 2 and ports > 1 and ports < 2 and ports in {2..9} and flags != brake
    sequence in {1, 100..101} and sequence in {1 101} and sequence not in {1 .. 100, 102}
    T1.speed in {70 km/h..80 km/h} and age in {0..2s} and codec in {axle, "sab", 1..5}
    aspect == flashing-yellow and event == power_lost and event == 7 and event != 8
    zero and valid and rules and empty and record
    not absent and !late and not flags and not not valid
    not codec == axle
    not absent == 1
    valid or late and absent
    ((valid))
"""
FALSE = """
    codec == axle
    codec == "SAB"
    sequence > 101
    sequence != 101
    ratio > 0.3
    ratio == 0.3000001
    time_ns == 1700000000000000000
    T1.speed < 80km/h
    unit-id == 7
    unit-id < 9
    text contains "WHEN"
    payload contains 2b:17
    byte == 23
    rules != crc
    ports not in {2, 3}
    flags == brake
    sequence in {1..100, 102..200}
    event != power_lost
    absent == 1 or absent != 1 or absent < 1 or absent contains a or absent not in {1}
    zero == abc or zero != abc or zero < abc or zero contains 0 or zero == false or zero == "0"
    codec > 1 or valid == yes or payload == xyz or payload != xyz or record == 1 or record != 1
    (valid or late) and absent
    not valid and late
"""


@pytest.mark.parametrize("text", lines(TRUE))
def test_holds(text):
    assert compile_expression(text, resolve)(SUBJECT) is True


@pytest.mark.parametrize("text", lines(FALSE))
def test_does_not_hold(text):
    assert compile_expression(text, resolve)(SUBJECT) is False


@pytest.mark.parametrize(
    ("text", "column", "says"),
    [
        ("", 1, "expected a name, found the end"),
        ("valid and sequnce > 1", 11, ": unknown name 'sequnce'; did you mean 'sequence'?"),
        ("codec = sab", 7, "compare with =="),
        ("valid & late", 7, "'&&'"),
        ("codec ==", 9, "expected a value"),
        ("codec sab", 7, "expected an operator"),
        ("codec matches s.b", 7, "contains"),
        ("codec == sab axle", 14, "expected 'and', 'or' or the end, found 'axle'"),
        ("valid and or late", 11, "expected a name"),
        ('"sab" == codec', 1, "expected a name"),
        ('codec == "sab', 10, "quotation mark"),
        ("(valid", 7, "expected ')'"),
        ("valid)", 6, "found ')'"),
        ("west.output == idel", 16, "did you mean 'idle'?"),
        ("west.output in {idle, nonsense}", 23, "never 'nonsense'"),
        ("west.output contains xyz", 22, "never 'xyz'"),
        ("west.output > idle", 15, "no order"),
        ("sequence > abc", 12, "sequence is a number"),
        ("sequence > 5ms", 12, "leave the unit off"),
        ("sequence contains 1", 10, "use =="),
        ("T1.speed > 80", 12, "has no unit; write a speed like 80km/h"),
        ("T1.speed > 80 ms", 12, "is not a speed"),
        ("T1.speed > fast", 12, "is not a speed"),
        ("zero in 1", 9, "expected '{'"),
        ("zero in {}", 10, "expected a value"),
        ("zero in {1, 2", 14, "expected ',' or '}'"),
        ("zero in {5..1}", 10, "lower end first"),
        ("zero in {a..z}", 10, "two numbers"),
        ("zero in {1..5s}", 10, "both ends"),
        ("(" * 500 + "valid" + ")" * 500, 34, "nested more than 32 deep"),
        ("!" * 500 + "valid", 34, "nested more than 32 deep"),
        ("__import__('os').getcwd()", 1, "unknown name"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_mistake_is_named_and_placed(text, column, says):
    with pytest.raises(RailnetError) as caught:
        compile_expression(text, resolve)
    assert f"column {column}:" in str(caught.value)
    assert says in str(caught.value)
    assert text[:20] in str(caught.value)


def test_length_is_limited_and_the_longest_chain_runs():
    chain = "||".join(["a"] * 1333)
    assert compile_expression(chain, lambda name: Operand(lambda subject: subject))(None) is False
    with pytest.raises(RailnetError, match="longer than 4000"):
        compile_expression(chain + "||a||a", resolve)


def test_one_compiled_test_serves_values_of_changing_type():
    test = compile_expression("x == 17", lambda name: Operand(lambda subject: subject))
    values = [17, "17", b"\x17", 17.0, [1, [17]], None, 18, "017", True, [None], 10**400]
    assert [test(value) for value in values] == [True] * 5 + [False] * 6


LITERALS = [
    "1",
    "-1e999",
    "9" * 400,
    "0x",
    "5 km/h",
    "1e99s",
    "true",
    "17:2b",
    '"\\x"',
    "\x1b",
    "²",
]
SYMBOLS = ["==", "!=", "<", "contains", "in", "{", "}", "..", ",", "(", ")", "not", "and", "or"]


@pytest.mark.slow
@given(st.lists(st.sampled_from([*SUBJECT, *LITERALS, *SYMBOLS]) | st.text(max_size=3), max_size=8))
def test_any_text_compiles_or_is_refused_printably(words):
    try:
        assert compile_expression(" ".join(words), resolve)(SUBJECT) in (True, False)
    except RailnetError as error:
        assert str(error).isprintable()


@pytest.mark.parametrize("operator", ["==", "!=", "<", ">=", "contains"])
def test_no_pairing_of_value_and_literal_raises(operator):
    for literal in set(LITERALS) - {"1e99s"}:
        test = compile_expression(f"x {operator} {literal}", lambda name: Operand(lambda x: x))
        assert {type(test(value)) for value in [*SUBJECT.values(), 10**400, object()]} == {bool}
