import struct
import zlib
from itertools import combinations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from railnet.wire import Codecs
from railnet.wire.general import encode

codecs = Codecs()
word, sab = codecs["sab-word"], codecs["sab"]
IN_USE = {0x00: "idle", 0x17: "consent", 0x2B: "departure", 0x3C: "arrival"}
RESERVED = [0x4D, 0x5A, 0x71, 0x8E, 0xA5, 0xB2, 0xC3, 0xD4, 0xE8]


def test_all_256_words():
    for byte in range(256):
        telegram = word.decode(bytes([byte]))
        expected = IN_USE.get(byte) or ("reserved" if byte in RESERVED else "invalid")
        assert (telegram.message, telegram.valid) == (expected, byte in IN_USE)


def test_the_allowed_words_are_four_bits_apart():
    (field,) = word.fields()
    words = [*field.enum.values(), *field.reserved]
    assert len(words) == 13
    assert min((a ^ b).bit_count() for a, b in combinations(words, 2)) == 4


def test_a_near_word_is_named_but_not_taken():
    telegram = word.decode(b"\x16")
    assert (telegram.message, telegram.fields) == ("invalid", {"word": 0x16})
    assert "one bit from consent" in telegram.findings[0].text


def test_telegram_bytes():
    body = b"RS\x01" + struct.pack(">HHHHIIH", 27, 3, 4, 65535, 2**32 - 1, 99, 12) + b"\x2b\x01"
    expected = body + struct.pack(">I", zlib.crc32(body))
    fields = {"source": 3, "destination": 4, "sequence": 65535, "timestamp": 2**32 - 1}
    fields |= {"echo": 99, "held": 12, "service": ["call"]}
    assert [sab.encode("departure", fields) for _ in range(2)] == [expected] * 2
    assert sab.decode(expected).fields.items() >= fields.items()


def test_every_single_bit_error_is_caught():
    good = int.from_bytes(sab.encode("consent"))
    assert not any(sab.decode((good ^ 1 << bit).to_bytes(27)).valid for bit in range(27 * 8))


@given(
    st.sampled_from(list(IN_USE.values())), st.integers(0, 0xFFFF), st.sampled_from([[], ["call"]])
)
def test_the_quick_and_the_thorough_encoder_agree(message, sequence, service):
    sab.encode(message)
    fields = {"sequence": sequence, "service": service}
    assert sab.encode(message, fields) == encode(sab.layout, fields | {"word": message}, {})


@pytest.mark.parametrize(
    ("payload", "codec"),
    [
        (sab.encode("idle"), "sab"),
        (sab.encode("idle")[:-1] + b"?", "sab"),
        (sab.encode("idle")[:5], "sab"),
        (b"\x17", None),
        (b"", None),
        (b"GET / HTTP/1.1\r\n", None),
    ],
)
def test_recognised_by_content(payload, codec):
    assert getattr(codecs.recognise(payload), "codec", None) == codec
