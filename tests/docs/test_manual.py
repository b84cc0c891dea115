"""Runs the manual. `console` and `python` blocks are run, each page in a folder of its own.

Commands in `sh` blocks wait for equipment or a person, so they are only parsed.
"""

import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
import sysconfig
from itertools import takewhile
from pathlib import Path

import pytest
import typer.main

from railnet.cli.app import build_app, command_names

ROOT = Path(__file__).parents[2]
PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
COMMANDS = typer.main.get_command(build_app(command_names()))


def blocks(text, *kinds):
    found = re.findall(r"(?ms)^```(\w*)\n(.*?)^```", text)
    return [(kind, body) for kind, body in found if kind in kinds]


def railnet_calls(text):
    for line in text.replace("\\\n", " ").splitlines():
        if match := re.search(r"(?:^|\s)railnet (.*)", line):
            words = shlex.split(match[1], comments=True)
            yield list(takewhile(lambda word: word not in ("|", ">"), words))


def parse(words, command=COMMANDS):
    """Raises for a command, option or argument that there is not."""
    if words and words[0] in getattr(command, "commands", {}):
        return parse(words[1:], command.commands[words[0]])
    assert command is not COMMANDS, words
    return command.make_context("railnet", list(words))


RUNNABLE = [
    name
    for name, text in PAGES.items()
    if blocks(text, "console", "python") and "own-protocol" not in name  # It has a test of its own.
]


@pytest.mark.parametrize("page", RUNNABLE)
def test_a_page_runs(page, program, tmp_path):
    shutil.copytree(ROOT / "captures", tmp_path / "captures")
    folders = [sysconfig.get_path("scripts"), os.environ["PATH"]]
    environment = os.environ | {"PATH": os.pathsep.join(folders)}
    with socket.socket(type=socket.SOCK_DGRAM) as sink:
        sink.bind(("127.0.0.1", 0))
        text = PAGES[page].replace(":21000", f":{sink.getsockname()[1]}")
        for kind, body in blocks(text, "console", "python"):
            commands = re.findall(r"(?m)^\$ (.*)", body)
            if kind == "python":
                (tmp_path / "example.py").write_text(body, encoding="utf-8")
                runner = "-m pytest -q" if "def test_" in body else ""
                commands = [f"{shlex.quote(sys.executable)} {runner} example.py"]
            for command in commands:
                if command.startswith("tshark"):
                    program("tshark")
                done = subprocess.run(
                    command, shell=True, cwd=tmp_path, env=environment, capture_output=True
                )
                assert done.returncode == command.endswith("# exits with 1"), (command, done.stderr)


@pytest.mark.parametrize("page", PAGES)
def test_the_other_commands_parse_and_links_lead_somewhere(page):
    text = PAGES[page]
    for _, body in blocks(text, "sh"):
        for words in railnet_calls(body):
            parse(words)
    assert not [body for _, body in blocks(text, "") if re.search(r"(?m)^railnet ", body)]
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", text):
        assert ((ROOT / page).parent / target).exists(), target


def leaves(command=COMMANDS, path=()):
    if not hasattr(command, "commands") or (path and command.invoke_without_command):
        yield " ".join(path)
    for name, inner in getattr(command, "commands", {}).items():
        yield from leaves(inner, (*path, name))


@pytest.mark.parametrize("name", list(leaves()))
def test_help_has_an_example_that_parses(name, cli):
    examples = list(railnet_calls(cli(*name.split(), "--help").out.partition("Example")[2]))
    assert any(words[: len(name.split())] == name.split() for words in examples)
    for words in examples:
        parse(words)


def test_the_shell_completes_commands_and_options():
    def complete(line):
        words = {"COMP_WORDS": line, "COMP_CWORD": str(len(line.split()) - 1)}
        environment = os.environ | words | {"_RAILNET_COMPLETE": "complete_bash"}
        command = [sys.executable, "-m", "railnet"]
        return subprocess.run(
            command, env=environment, capture_output=True, text=True
        ).stdout.split()

    assert complete("railnet ins") == ["inspect"]
    assert complete("railnet fuzz --allow-") == ["--allow-remote"]
    assert complete("railnet run sab-") == ["sab-fibre"]
