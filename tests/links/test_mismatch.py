import pytest

from railnet import Codecs
from railnet.links.rasta.mismatch import mismatch

CODECS = Codecs()


def heartbeat(**settings):
    codecs = CODECS.with_settings({f"rasta.{name}": value for name, value in settings.items()})
    return codecs["rasta"].encode("heartbeat")


@pytest.mark.parametrize(
    ("payload", "ending"),
    [
        (heartbeat(crc="D", code="full"), "would fit --set rasta.crc=D --set rasta.code=full"),
        (heartbeat(md4_iv="1,2,3,4"), "does not match; check the key (--set rasta.md4_iv=...)"),
        (CODECS["sab"].encode("idle"), "sab, not rasta"),
    ],
    ids=["options", "key", "codec"],
)
def test_an_unreadable_datagram_is_explained_though_our_options_are_fixed(payload, ending):
    codec = CODECS.with_settings({"rasta.crc": "A", "rasta.code": "half"})["rasta"]
    assert mismatch(codec, 0x62, 0x61, payload).endswith(ending)


def test_noise_is_named_and_a_fitting_datagram_is_not():
    assert mismatch(CODECS["rasta"], 0x62, 0x61, b"noise").startswith(
        "a telegram that is not rasta"
    )
    assert mismatch(CODECS["rasta"], 0x62, 0x61, heartbeat()) is None
