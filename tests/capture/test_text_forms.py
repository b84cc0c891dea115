"""Text logs as tools print them. Where the tool is installed, it writes the input."""

import io
import subprocess

import pytest
from capture import wrappings as w
from capture.kit import pcap, udp

from railnet import Codecs
from railnet.capture import CaptureInput
from railnet.errors import RailnetError
from railnet.validate.reading.probe import TelegramProbe

CODECS = Codecs()
TELEGRAMS = [
    # Its characters include #, // and |.
    CODECS["sab"].encode("consent", {"sequence": 0x232F, "timestamp": 0x2F2F227C}),
    CODECS["axle"].encode("counts"),
    CODECS["cbtc"].encode("location-report"),
    CODECS["sab"].encode("idle"),
]
NOON = 1_704_196_800 * 10**9  # 2024-01-02 12:00 UTC
SECOND = 10**9


def load(text, **options):
    data = text.encode() if isinstance(text, str) else text
    with TelegramProbe(CODECS).open(CaptureInput([io.BytesIO(data)], **options)) as reader:
        return list(reader), reader


def clean(text, **options):
    datagrams, reader = load(text, **options)
    assert (reader.unread, reader.guesses) == ({}, [])
    return datagrams


def dumped(program, command, payloads):
    name, *options = command.split()
    return b"".join(subprocess.check_output([program(name), *options], input=p) for p in payloads)


BYTE_DUMPS = [
    *("xxd", "xxd -u -g1", "xxd -c8", "xxd -c32 -g4", "xxd -d", "hexdump -C", "hexdump -vb"),
    *("od -tx1", "od -Ax -tx1z", "od -Ad -tx1 -w8", "od -vb"),
]
WORD_DUMPS = ["hexdump", "od", "od -x", "od -Ax -tx4", "xxd -e"]


@pytest.mark.parametrize("command", [*BYTE_DUMPS, *WORD_DUMPS, "xxd -p", "od -An -v -tx1"])
def test_dumps_of_telegrams(program, command):
    assert [d.payload for d in clean(dumped(program, command, TELEGRAMS))] == TELEGRAMS


@pytest.mark.parametrize("command", BYTE_DUMPS)
def test_dumps_of_any_bytes_with_repeated_rows_and_text_that_looks_like_hex(program, command):
    payloads = [bytes(64) + b"end", b"ab", b"12 34  56" * 2, b"x" * 48, bytes(range(256)), b"\0"]
    assert [d.payload for d in clean(dumped(program, command, payloads))] == payloads


@pytest.mark.parametrize("command", [*WORD_DUMPS, "od -c", "od -tu1", "xxd -b"])
def test_a_dump_whose_bytes_are_not_certain_is_refused(program, command):
    with pytest.raises(RailnetError, match="dump"):
        load(dumped(program, command, [b"no known telegram, over two rows"]))


def test_offsets_or_repeats_that_could_be_read_in_two_ways_are_refused(program):
    with pytest.raises(RailnetError, match="dump with -v"):
        load(dumped(program, "hexdump -b", [bytes(64) + b"end"]))
    with pytest.raises(RailnetError, match="offsets look like data"):
        load(f"0000 {bytes(range(16)).hex(' ', 2)}\n0010 172b\n")


def test_xxd_p_of_unknown_bytes_is_marked_as_a_guess(program):
    assert "xxd -p" in load(dumped(program, "xxd -p", [bytes(range(40))]))[1].guesses[0]


@pytest.mark.parametrize("lost", [0, 1, 2])
def test_a_dump_that_lacks_a_row_is_left_out_whole(program, lost):
    rows = dumped(program, "hexdump -C", [bytes(range(40)), b"next"]).splitlines(keepends=True)
    datagrams, reader = load(b"".join(rows[:lost] + rows[lost + 1 :]))
    assert [d.payload for d in datagrams] == [b"next"] and reader.unread


def test_a_byte_changed_by_hand_counts_though_its_character_was_not():
    assert clean("00000000: 4142 4400  ABC.\n")[0].payload == b"ABD\0"


@pytest.mark.parametrize(
    "command",
    ["tcpdump -tt -nX", "tcpdump -tt -nvvexx", "tshark -Px -te", "tshark -PVx", "tshark -V"],
)
def test_packets_as_tcpdump_and_wireshark_print_them(program, tmp_path, command):
    arp = w.ether(0x0806, bytes.fromhex("0001080006040001") + bytes(20))
    is_whole = command != "tshark -V"
    (tmp_path / "a").write_bytes(pcap([arp] * is_whole + [udp(each) for each in TELEGRAMS]))
    datagrams, reader = load(dumped(program, f"{command} -r {tmp_path / 'a'}", [b""]))
    assert ([d.payload for d in datagrams], reader.unread, reader.warnings) == (TELEGRAMS, {}, [])
    assert datagrams[-1].time_ns == 1000 * SECOND + 1000 * (4 + is_whole)
    assert datagrams[0].src == "10.0.0.1:5001" * is_whole


def test_wiresharks_export_without_the_bytes_is_refused():
    text = "Frame 1: 69 bytes on wire (552 bits), 69 bytes captured (552 bits)\nEthernet II\n"
    with pytest.raises(RailnetError, match="export has no packet bytes"):
        load(text * 2)


@pytest.mark.parametrize("fraction", ["250000", "000250000", "250000000"])
def test_socat_in_each_version(fraction):
    text = (
        f"> 2024/01/02 12:00:00.{fraction}  length=5 from=0 to=4\n"
        " 61 62 0a                                         ab.\n"
        " 61 62                                            ab\n--\n"
        f"< 2024/01/02 12:00:01.{fraction}  length=2 from=0 to=1\n 17 2b\n"
    )
    assert [(d.time_ns - NOON, d.src, d.payload) for d in clean(text)] == [
        (250_000_000, "local", b"ab\nab"),
        (1_250_000_000, "remote", b"\x17\x2b"),
    ]


@pytest.mark.parametrize(
    ("line", "time_ns", "src", "dst"),
    [
        ("02.01.2024 12:00:00,5 [RX] - 17 2B 03 ", NOON + SECOND // 2, "remote", "local"),
        ("02.01.24 12:00:00:500 tx> 17 2b 03", NOON + SECOND // 2, "local", "remote"),
        ("TX [12:00:00.5] (3 bytes): 17 2b 03", 43200_500_000_000, "local", "remote"),
        ("0,5\N{NO-BREAK SPACE}<- len=3 17-2B-03", SECOND // 2, "remote", "local"),
        ("1.5 \x1b[1;32mTX\x1b[0m 17 2b 03", 1_500_000_000, "local", "remote"),
        ("1.5;17 2b 03;Sent", 1_500_000_000, "local", "remote"),
        ("1/13/2024 12:00:00 AM 172b03", NOON + 21 * 43200 * SECOND, "", ""),
        ("13/1/2024 12:00:00 172b03", NOON + 11 * 86400 * SECOND, "", ""),
        ("2-Jan-2024 13:00:00 CET 172b03", NOON, "", ""),
        ("Tue Jan  2 12:00:00 2024 172b03", NOON, "", ""),
        ("Jan  2, 2024 12:00:00.000000000 UTC\t172b03", NOON, "", ""),
        ('"2024-01-02","12:00:00","RX","172b03"', NOON, "remote", "local"),
        ("7\t0.500000\t10.0.0.1\t17:2b:03", SECOND // 2, "10.0.0.1", ""),
        ("0.5,10.0.0.1,5001,10.0.0.2,5002,172b03", SECOND // 2, "10.0.0.1:5001", "10.0.0.2:5002"),
        ("0.5\tfd00::1\tfd00::2\t501\t502\t172b03", SECOND // 2, "[fd00::1]:501", "[fd00::2]:502"),
        ("10.0.0.1:5001 -> 10.0.0.2:5002 17 2b 03", None, "10.0.0.1:5001", "10.0.0.2:5002"),
        ("[ 1.500000] rx: 00000000: 17 2b 03  .+.", 1_500_000_000, "remote", "local"),
        ("12:00:00.5 RX\n0000 17 2b 03", 43200_500_000_000, "remote", "local"),
    ],
)
def test_stamps_directions_and_addresses(line, time_ns, src, dst):
    (datagram,) = clean(line)
    assert (datagram.time_ns, datagram.src, datagram.dst) == (time_ns, src, dst)
    assert datagram.payload == b"\x17\x2b\x03"


def test_the_order_of_a_date_is_shown_by_the_log_or_given_or_refused():
    text = "02/01/2024 12:00:00 17\n"
    with pytest.raises(RailnetError, match="give --date-order dmy or mdy"):
        load(text)
    assert clean(text, date_order="dmy")[0].time_ns == NOON
    assert clean(text + "13/01/2024 12:00:00 17\n")[0].time_ns == NOON
    for second_day in ("01/02/2024", "02/01/2024"):
        assert clean(f"01/01/2024 12:00:00 17\n{second_day} 12:00:00 17")[1].time_ns == NOON


def test_dates_with_no_year_run_on_past_new_year():
    first, second = clean("Dec 31 23:59:59 17\nJan  1 00:00:01 17\n")
    assert second.time_ns - first.time_ns == 2 * SECOND


@pytest.mark.parametrize(
    "line",
    [
        "0.1 17 2b 03 CRC-ERR",
        "12:00 17 2b 03",
        "00:01.25 17 2b 03",
        "24-01-02 17 2b 03",
        "-0.25 17 2b 03",
        "0.1 RX len=4 17 2b 03",
        "0.1 COM1 172b0304",
        "0.1 UkMBACoABwAGAADaKRg=",
        "00000010: 172b 03",
        "31.02.2024 12:00:00 17 2b",
    ],
)
def test_a_line_that_may_hold_a_telegram_is_never_misread_or_passed_over(line):
    datagrams, reader = load(f"0.0 aa\n{line}\n0.2 bb\n")
    assert [d.payload for d in datagrams] == [b"\xaa", b"\xbb"]
    (unread,) = reader.unread.values()
    assert "line 2" in unread.remedy


def test_titles_and_status_lines_are_only_counted():
    text = "Log of 2024-01-02 12:00:00\ntime,data\n0.1,172b\n0.2 COM1 closed after 20 s\n"
    datagrams, reader = load(text)
    assert (len(datagrams), reader.unread, reader.skipped.total()) == (1, {}, 3)


@pytest.mark.parametrize("numbers", [(10, 20, 30, 40), (1000, 1020, 1040, 1060), (8, 9, 10, 11)])
def test_a_column_of_bare_numbers_is_refused(numbers):
    with pytest.raises(RailnetError, match="start with a column of numbers"):
        load("\n".join(f"{n} {each.hex(' ')}" for n, each in zip(numbers, TELEGRAMS, strict=True)))


@pytest.mark.parametrize("form", ["0.5\t5000\t5001\t{}", "20240102_120000 {}", "{} 27"])
def test_other_columns_of_numbers_are_refused(form):
    with pytest.raises(RailnetError, match="with a column of numbers"):
        load("\n".join(form.format(each.hex()) for each in TELEGRAMS))


def test_columns_before_unknown_bytes_are_marked_as_a_guess():
    assert "the leading 5000" in load("0.5\t5000\t5001\t172b03\n")[1].guesses[0]


@pytest.mark.parametrize("start", ["0.5 COM3 RX:", "0.5 INFO link.east: [rx]"])
def test_names_may_come_before_a_direction(start):
    (datagram,) = clean(f"{start} {TELEGRAMS[0].hex(' ')}\n{start} 1024 bytes so far\n")
    assert (datagram.src, datagram.payload) == ("remote", TELEGRAMS[0])


def wrapped_by_a_logger(payloads, width):
    rows = (
        [each[at : at + width].hex(" ") for at in range(0, len(each), width)] for each in payloads
    )
    return "".join(f"0.{n} RX " + "\n       ".join(each) + "\n" for n, each in enumerate(rows))


@pytest.mark.parametrize("width", [10, 16, 20, 24])
def test_a_logger_may_wrap_at_any_width(width):
    datagrams = clean(wrapped_by_a_logger(TELEGRAMS, width))
    assert [(d.src, d.payload) for d in datagrams] == [("remote", each) for each in TELEGRAMS]


def test_wrapped_lines_that_no_codec_knows_are_a_guess():
    (guess,) = load(wrapped_by_a_logger([bytes(range(160, 190))] * 3, 20))[1].guesses
    assert "lines of 20 bytes may be wrapped" in guess
