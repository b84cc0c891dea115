"""What differs on Windows, simulated: none is at hand."""

import io
import json
import os
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from railnet.display.terminal import Painter
from railnet.text import command_line

CAPTURE = Path(__file__).parents[2] / "captures/clean.pcapng"
NAME = "Z\N{LATIN SMALL LETTER U WITH DIAERESIS}rich \N{CYRILLIC CAPITAL LETTER ZHE}"


@pytest.mark.slow
def test_machine_formats_are_utf_8_under_a_code_page(tmp_path):
    definition, log = tmp_path / "t.yaml", tmp_path / f"{NAME}.log"
    definition.write_text(
        "{format: 1, name: t, fields: [{name: place, type: text, encoding: utf-8}]}"
    )
    log.write_text(NAME.encode().hex())

    def redirected(*words):
        command = [sys.executable, "-m", "railnet", *words, log, "--codec", "t"]
        environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
        return subprocess.run(
            [*command, "--codec-file", definition], env=environment, capture_output=True
        ).stdout

    assert json.loads(redirected("inspect", "--format", "jsonl"))["fields"] == {"place": NAME}
    suite = ElementTree.fromstring(redirected("check", "--format", "junit"))
    assert NAME in ElementTree.tostring(suite, "unicode")


@pytest.mark.parametrize("what", ["wireshark", "scapy", "schema definition", "reference"])
def test_export_writes_what_it_would_print(cli, what):
    only = ["--codec", "sab"] if what in ("wireshark", "reference") else []
    printed = cli("export", *what.split(), *only).out
    assert cli("export", *what.split(), *only, "--out", "new/file").out == ""
    assert Path("new/file").read_bytes() == printed.encode()


@pytest.mark.slow
def test_tshark_finds_the_installed_dissector(cli, program, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    assert "installed" in cli("export", "wireshark", "--codec", "sab", "--install").err
    command = [program("tshark"), "-r", CAPTURE, "-c", "20", "-Y", "railnet_sab"]
    assert b" SAB " in subprocess.run(command, capture_output=True).stdout


def test_the_dissector_is_installed_under_appdata(cli, monkeypatch, tmp_path):
    cli("export", "wireshark", "--codec", "sab")  # Imports are done as Linux.
    monkeypatch.setenv("APPDATA", str(tmp_path))
    monkeypatch.setattr("railnet.cli.commands.export.sys", type("sys", (), {"platform": "win32"}))
    assert cli("export", "wireshark", "--codec", "sab", "--install").status == 0
    assert "railnet_sab" in (tmp_path / "Wireshark/plugins/railnet.lua").read_text()


@pytest.mark.parametrize(
    ("word", "quoted"),
    [
        (r"C:\runs\capture.pcapng", r"C:\runs\capture.pcapng"),
        ("loss 20%", '"loss 20%"'),
        ("mqtt://h/t?a=1&b=2", '"mqtt://h/t?a=1&b=2"'),
        ("md4_iv=1,2,3,4", '"md4_iv=1,2,3,4"'),
        ("C:\\My runs\\", r'"C:\My runs\\"'),
        ('word == "idle"', '"word == ""idle"""'),
        ("", '""'),
    ],
)
def test_suggested_commands_are_quoted_for_windows(monkeypatch, word, quoted):
    assert command_line(["railnet", "loss 20%"]) == "railnet 'loss 20%'"
    monkeypatch.setattr(sys, "platform", "win32")
    assert command_line(["railnet", word]) == f"railnet {quoted}"


def test_the_old_console_gets_no_colour_codes(monkeypatch):
    console = type("Console", (io.StringIO,), {"isatty": lambda _: True})()
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(sys, "platform", "win32")
    assert Painter(console)("ok", "green") == "ok"
    os.environ["WT_SESSION"] = "1"
    assert Painter(console)("ok", "green") == "\x1b[32mok\x1b[0m"
