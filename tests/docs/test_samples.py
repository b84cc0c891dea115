"""The sample captures stand for what users have stored: they must always read the same."""

from pathlib import Path

import pytest

from railnet import read_telegrams
from railnet.validate import check_capture

FOLDER = Path(__file__).parents[2] / "captures"
FINDINGS = {
    "clean": (864, {}),
    "impaired": (703, {"bad-length": 1, "bad-code": 13, "gap": 17, "silence": 2, "repeated": 6}),
    "rasta": (219, {"gap": 1, "retransmission": 1}),
}


@pytest.mark.parametrize("name", FINDINGS)
def test_a_sample_gives_the_same_findings(name):
    report = check_capture(FOLDER / f"{name}.pcapng")
    assert (report.telegrams, dict(report.rules)) == FINDINGS[name]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["clean", "rasta"])
def test_its_telegrams_encode_to_the_same_bytes(name):
    for record in read_telegrams(FOLDER / f"{name}.pcapng"):
        telegram = record.telegram
        assert record.codec.encode(telegram.message, telegram.fields) == telegram.payload
