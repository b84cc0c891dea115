import pytest
from capture.kit import payloads, read

from railnet.errors import RailnetError

NOON = 1_704_196_800 * 10**9  # 2024-01-02 12:00 UTC


@pytest.mark.parametrize(
    ("line", "time_ns"),
    [
        ("17 2b 03", None),
        ("17:2B:03", None),
        ("0x17, 0x2b, 0x3,", None),
        ("17,2b,03", None),
        ("0.020 172b03", 20_000_000),
        ("0,020;17 2b 03", 20_000_000),
        ('"0.020","172b03"', 20_000_000),
        ("(1704196800.000000001) 172b03", NOON + 1),
        ("1704196800\t172b03", NOON),
        ("1704196800250 172b03", NOON + 250_000_000),
        ("20 ms: 17 2b 03", 20_000_000),
        ("[00:01:00.5] 17:2b:03", 60_500_000_000),
        ("2024-01-02 12:00:00,25 17 2b 03", NOON + 250_000_000),
        ("2024-01-02T13:00:00+01:00 172b03", NOON),
        ("2024/01/02 12:00:00 UTC 172b03", NOON),
    ],
)
def test_spellings_of_a_line(line, time_ns):
    (datagram,), reader = read(line.encode())
    assert (datagram.time_ns, datagram.payload, datagram.src) == (time_ns, b"\x17\x2b\x03", "")
    assert not reader.warnings


def test_bytes_that_look_like_a_time_stay_bytes():
    assert payloads(b"12:30:45\n12:30:45:10\n17,20,30\n17,20\n") == [
        b"\x12\x30\x45",
        b"\x12\x30\x45\x10",
        b"\x17\x20\x30",
        b"\x17\x20",
    ]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_line_ends_and_comments(encoding, end):
    text = end.join(["# bench 2", "", "17 2b // sp\u00e4t", "; idle", " 18 "])
    datagrams, _ = read(text.encode(encoding))
    assert [(d.frame, d.payload, d.comment) for d in datagrams] == [
        (1, b"\x17\x2b", "sp\u00e4t"),
        (2, b"\x18", None),
    ]


def test_a_time_of_day_runs_on_past_midnight():
    first, second = read(b"23:59:59.9 17\n00:00:00.1 18\n")[0]
    assert second.time_ns - first.time_ns == 200_000_000


def test_bad_lines_are_counted_and_the_first_few_named():
    datagrams, reader = read(b"17\n\n1.5 18 zz\n" + b"172\n" * 500 + b"19\n")
    assert [d.payload for d in datagrams] == [b"\x17", b"\x19"]
    assert reader.skipped == {"not a line of hex": 501} and len(reader.warnings) == 3
    assert reader.warnings[0] == "skipped line 3: 'z' at character 8 is not hex"


def test_a_bare_number_that_may_be_a_time_is_pointed_out():
    assert "the leading 20 was read as hex" in read(b"20 172b03\n")[1].warnings[0]


@pytest.mark.parametrize("date", ["02.01.2024", "1/2/24 12:00", "2-Jan-2024", "2024-01-02"])
def test_another_form_of_date_is_never_read_as_hex(date):
    with pytest.raises(RailnetError, match="line 1: write the date and time like"):
        read(f"{date},172b".encode())
