"""The quick paths give exactly what the plain ones do."""

import hmac

import pytest
from hypothesis import given
from hypothesis import strategies as st

from railnet.wire import Codecs
from railnet.wire.fields.codes import Mac


@pytest.mark.parametrize("digest", ["md5", "sha1", "sha256", "sha512", "sha3_256", "blake2s"])
@pytest.mark.parametrize("key_size", [0, 15, 64, 65, 128, 137, 300])
def test_a_mac_is_the_standard_librarys(digest, key_size):
    key = bytes(index % 251 for index in range(key_size))
    mac = Mac(digest, 16, key)
    for data in (b"", b"telegram" * 30):
        assert mac.compute(data) == hmac.digest(key, data, digest)[:16]


@pytest.fixture(scope="module")
def scaled(tmp_path_factory):
    path = tmp_path_factory.mktemp("scaled") / "scaled.yaml"
    scales = (0.1, 0.01, 0.001, 1e-9, 0.25)
    fields = ", ".join(f"{{name: f{n}, type: i64, scale: {s:.9f}}}" for n, s in enumerate(scales))
    path.write_text(f"format: 1\nname: scaled\nfields: [{fields}]")
    return Codecs([path])["scaled"]


@given(st.integers(-(10**9), 10**9) | st.integers(-(2**63), 2**63 - 1))
def test_both_decoders_scale_alike(scaled, raw):
    payload = raw.to_bytes(8, signed=True) * 5
    assert scaled.decode_sound(payload).fields == scaled.explain(payload)[0].fields
