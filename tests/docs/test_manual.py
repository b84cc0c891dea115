"""Runs the manual, each page in a folder of its own. pages.py says how.

Commands in `sh` blocks wait for equipment or a person, so they are only parsed.
"""

import os
import re
import shlex
import socket
import subprocess
from itertools import takewhile

import pytest
import typer.main
import warm
from docs.pages import ROOT, blocks, commands_of, matches, run_page
from matrix import sampled

from railnet.cli.app import build_app, command_names

PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
COMMANDS = typer.main.get_command(build_app(command_names()))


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
# These run whole scenarios, or tshark.
LONG = re.compile(r"systems/|campaigns|scenarios|invariants|report|exports")
SHORT = [name for name in RUNNABLE if not LONG.search(name)]


@pytest.mark.parametrize("page", sampled(RUNNABLE, *SHORT))
def test_a_page_gives_the_output_that_it_shows(page, program, tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as sink:
        sink.bind(("127.0.0.1", 0))
        run_page(PAGES[page], tmp_path, sink.getsockname()[1], program)


@pytest.mark.parametrize(
    ("shown", "is_match"),
    [
        ("sent 5 in 2ms\nPASSED\n", True),
        ("...\nPASSED\n...\n", True),
        ("sent 5 in ...\n...\n", True),
        ("sent 6 in ...\n...\n", False),
        ("sent ...\n", False),
        ("PASSED\n", False),
        ("...\nPASS\n", False),
    ],
)
def test_shown_output_is_compared_line_by_line(shown, is_match):
    assert matches(shown, "sent 5 in 2ms\nPASSED\n") == is_match


def test_a_page_with_other_output_fails(program, tmp_path):
    with pytest.raises(AssertionError, match="railnet encode"):
        run_page("```console\n$ railnet encode sab-word consent\n18\n```\n", tmp_path, 0, program)


@pytest.mark.parametrize("page", PAGES)
def test_a_page_with_commands_shows_some_of_their_output(page):
    steps = [step for _, body in blocks(PAGES[page], "console") for step in commands_of(body)]
    assert not steps or any(shown.strip(".\n") for _, shown in steps)


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize("name", list(leaves()))
def test_help_has_an_example_that_parses(name, cli):
    examples = list(railnet_calls(cli(*name.split(), "--help").out.partition("Example")[2]))
    assert any(words[: len(name.split())] == name.split() for words in examples)
    for words in examples:
        parse(words)


@pytest.mark.slow
def test_the_shell_completes_commands_and_options():
    def complete(line):
        words = {"COMP_WORDS": line, "COMP_CWORD": str(len(line.split()) - 1)}
        environment = os.environ | words | {"_RAILNET_COMPLETE": "complete_bash"}
        command = warm.railnet()
        return subprocess.run(
            command, env=environment, capture_output=True, text=True
        ).stdout.split()

    assert complete("railnet ins") == ["inspect"]
    assert complete("railnet fuzz --allow-") == ["--allow-remote"]
    assert complete("railnet run sab-") == ["sab-fibre"]
