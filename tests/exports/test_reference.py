import json
import runpy
from functools import cache
from pathlib import Path

import pytest

from railnet.export.sections import sections_of

ROOT = Path(__file__).parents[2]


def test_the_published_files_are_current():
    for name, text in runpy.run_path(ROOT / "tools/regenerate.py")["generated_files"]().items():
        is_current = (ROOT / name).read_text(encoding="utf-8") == text
        assert is_current, f"{name} is stale; run python tools/regenerate.py"


@pytest.mark.slow
def test_offsets_and_sizes_are_those_of_real_telegrams(sound):
    @cache
    def rows_of(codec):
        return [row for section in sections_of(codec) for row in section.rows]

    compared = 0
    for codec, message, _, payload in sound:
        rows = rows_of(codec)
        sizes = {row[2] for row in rows if len(row) == 3 and row[0] == message}
        assert sizes & {"varies", str(len(payload))}
        for span in codec.explain(payload)[1]:
            if span.value is not None and "[" not in span.path:
                offsets = {row[0] for row in rows if len(row) == 6 and row[1] == span.path}
                assert offsets & {"", str(span.offset), f"end-{len(payload) - span.offset}"}
                compared += "" not in offsets
    assert compared > 500


def test_codecs_are_listed(cli, codec_files):
    names = [
        line.split()[0] for line in cli("codecs", "--codec-file", codec_files[0]).out.splitlines()
    ]
    assert names[0] == "vendor"
    assert {"sab", "sab-word", "axle", "cbtc"} <= set(names)
    assert "safety" not in names


def test_one_codec_is_shown_within_the_terminal(cli, codec_files, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    shown = cli("codecs", "VENDOR", "--codec-file", codec_files[0]).out
    assert max(map(len, shown.splitlines())) <= 100
    lines = [" ".join(line.split()) for line in shown.splitlines()]
    assert "6 temperature i16le -40 to 85 in steps of 0.1 C" in lines
    assert "12 mode u3 in bits 14-12 of u16le 0 off, 5 on" in lines
    assert "+0 entries[].id u8 1 to 255" in lines
    assert "When kind is status, and has_extra is true" in lines


def test_settings_show_but_a_key_does_not(cli):
    settings = ["--set", "sab.code=mac", "--set", "sab.key=hunter2"]
    for command in (["codecs", "sab"], ["export", "reference", "--codec", "sab"]):
        shown = cli(*command, *settings).out
        assert "HMAC-SHA256" in shown
        assert "hunter2" not in shown


def test_a_mistyped_codec_gets_a_suggestion(cli):
    outcome = cli("codecs", "axel")
    assert outcome.status == 2
    assert "'axle'" in outcome.err


def test_text_from_a_definition_stays_text(cli, tmp_path):
    field = {"name": "a_b", "type": "u8", "doc": "x | <b>*y*</b>\n[z](w) \x1b[31m"}
    (tmp_path / "d.yaml").write_text(json.dumps({"format": 1, "name": "d", "fields": [field]}))
    assert "\x1b" not in cli("codecs", "d", "--codec-file", "d.yaml").out
    markdown = cli("export", "reference", "--codec", "d", "--codec-file", "d.yaml").out
    cell = r"x \| \<b\>\*y\*\</b\> \[z\](w) \\x1b\[31m"
    assert f"| 0 | a_b | u8 | 0 to 255 |  | {cell} |" in markdown
