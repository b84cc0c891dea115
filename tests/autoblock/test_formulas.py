import csv
import zlib
from collections import Counter

import pytest

from railnet.systems.autoblock import FORMULAS
from railnet.wire import Codecs

COUNTS = {1: (2, 1, 5, 0), 2: (2, 8, 116, 2), 3: (2, 4, 58, 0), 4: (1, 0, 6, 1), 5: (2, 8, 52, 2)}


def in_words(x0, x1=1, y1=1, z1=1, w0=1, w1=1, w2=1):
    """Formula (2) as the paper's prose has it. (1), (3) and (5) take what they lack as sound."""
    if not (x0 and w0 and w1):
        return "red"
    if not x1:
        return "yellow" if y1 else "red"
    if not w2:
        return "yellow" if y1 else "dark"
    return "green" if z1 else "yellow"


@pytest.mark.parametrize("number", FORMULAS)
def test_truth_table(cli, number):
    printed = cli("aspects", "--formula", number, "--format", "csv")
    rows = list(csv.DictReader(printed.out.splitlines()))
    counts = Counter(row["aspect"] for row in rows)
    assert tuple(counts[each] for each in ("green", "yellow", "red", "dark")) == COUNTS[number]
    for row in rows:
        aspect = row.pop("aspect")
        expected = in_words(**{name: int(value) for name, value in row.items()})
        assert aspect == ("dark" if (number, expected) == (4, "yellow") else expected)


@pytest.mark.parametrize("number", FORMULAS)
def test_no_input_that_fails_gives_a_train_more(number):
    table = dict(FORMULAS[number].truth_table())
    for row, aspect in table.items():
        for index in range(len(row)):
            assert table[(*row[:index], False, *row[index + 1 :])].freedom <= aspect.freedom


def test_the_text_table_is_alone_on_stdout(cli):
    printed = cli("aspects", "--formula", 4)
    lines = [line.split() for line in printed.out.splitlines()]
    assert (lines[0], lines[-1]) == (["x0", "z1", "w0", "aspect"], ["1", "1", "1", "green"])
    assert "green  = x0 z1 w0" in printed.err
    assert cli("aspects", "--formula", 6).status == 2


def test_the_line_telegram():
    sound = dict.fromkeys(("section_clear", "proceed_lamp", "joint"), True)
    fields = sound | {"aspect": "yellow", "red_lamp": False, "joint_ahead": False}
    payload = Codecs()["autoblock"].encode("line", fields)
    assert payload[:2] == b"RL"
    assert payload[-11:-4] == bytes([1, 2, 1, 0, 1, 1, 0])
    assert payload[-4:] == zlib.crc32(payload[:-4]).to_bytes(4)
