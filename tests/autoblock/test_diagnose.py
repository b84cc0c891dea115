import io
import json
import re
import subprocess
from functools import cache
from pathlib import Path

import pytest

from railnet.systems.blocked_line import Chart, Line
from railnet.systems.blocked_line.terminal.dialogue import interview

SHORT = "answers:\n  symptom: receiving\n  X-KL: down\n  X-strip-B: 3.5 V\n"
chart_of = cache(Chart)


@pytest.fixture(autouse=True)
def shared_charts(monkeypatch):
    """Working a chart out takes longer than all else that the command does."""
    monkeypatch.setattr("railnet.systems.blocked_line.Chart", chart_of)
    monkeypatch.setattr("railnet.systems.blocked_line.terminal.answers.Chart", chart_of)


def typed(*lines):
    return "".join(f"{line}\n" for line in lines).encode()


def from_file(cli, text, *options, encoding="utf-8"):
    Path("a.yaml").write_text(text, encoding)
    return cli("diagnose", "--answers", "a.yaml", *options)


def test_the_prompts_lead_to_the_cause_and_the_remedy(cli):
    answers = typed("Both", "back", "receiving", "DOWN", "3.5", "-70 V", "100mV")
    result = cli("diagnose", stdin=answers)
    assert result.status == 1
    assert re.findall(r"cable-\d-\w+", result.out) == ["cable-3-short", "cable-3-leak"]
    assert "Remedy: Repair the cable" in result.out and "forced reversal" in result.out
    assert result.err.index("X-strip-B") < result.err.index("Someone must go along the line")


def test_works_are_a_cause_but_no_fault(cli):
    result = cli("diagnose", stdin=typed("b", "Y", "yes"))
    assert result.status == 0
    assert result.out.startswith("No fault: the line is closed for works")


def test_at_a_keyboard_a_wrong_answer_is_asked_for_again(monkeypatch, capsys):
    keys = io.TextIOWrapper(io.BytesIO(typed("receiving", "dwon", "down", "70", "30")))
    keys.isatty = lambda: True
    monkeypatch.setattr("sys.stdin", keys)
    assert interview(chart_of(Line())) == {"symptom": "receiving", "X-KL": "down", "X-strip-B": 30}
    said = capsys.readouterr().err
    assert "did you mean 'down'" in said and "contradictory answers" in said


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([], "too few answers; the next is symptom"),
        (["receiving", ""], "X-KL: '' is no answer here"),
        (["receiving", "sideways"], "X-KL: 'sideways' is no answer here"),
        (["receiving", "down", "70"], "symptom = receiving and X-strip-B = 70 V"),
        (["?"] * 80, "were not made"),
    ],
)
def test_piped_answers_that_lead_nowhere(cli, lines, message):
    result = cli("diagnose", stdin=typed(*lines))
    assert result.status == 2 and message in result.err


@pytest.mark.slow
def test_simulated_readings_are_an_answers_file(cli):
    options = "--sections", 6, "--dispatching", "x", "--format", "answers"
    readings = cli("diagnose", "simulate", "box-3-G-contact-open", *options).out
    result = from_file(cli, readings.upper().replace("\n", "\r\n"), encoding="utf-16")
    assert result.status == 1
    assert result.out.startswith("Fault: a contact of G in box 3 does not conduct")


def test_an_unfinished_file_is_told_what_to_check_next(cli):
    result = from_file(cli, SHORT + "  box-2-in:\n", "--format", "json")
    found = json.loads(result.out)
    assert (result.status, found["complete"], found["next"]["name"]) == (2, False, "box-2-in")
    assert len(found["causes"]) == 8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("  Y-OL: down", "no single cause gives symptom = receiving and Y-OL = down"),
        ("  box-9-in: 3", "a.yaml:5: answers.box-9-in: unknown check; did you mean"),
        ("  box-2-in: 700", "'700' is not a reading from 0 to 100 V"),
        ("  box-2-in: 70 mA", "is not a reading"),
        ("  box-2-in: nan", "is not a reading"),
        ("  box-2-in: 3,5", "write decimals with a point"),
        ("  X KL: up", "X-KL is given twice"),
        ("sections: 0", "a.yaml:5: sections: a line has 2 to 7 sections"),
        ("dispatching: X", "is X here, but --dispatching says Y"),
        ("format: 2", "reads format 1"),
    ],
)
def test_bad_files(cli, more, message):
    result = from_file(cli, SHORT + more, "--dispatching", "Y")
    assert (result.status, result.out) == (2, "") and message in result.err


@pytest.mark.slow
def test_practice_can_be_solved_from_its_readings(cli):
    chart, found = chart_of(Line()), set()
    for seed in range(4):
        practice = "diagnose", "practice", "--seed", seed
        shown = cli(*practice, stdin=typed(*chart.checks))
        assert shown.status == 1 and shown.out.startswith("Not found.")
        readings = re.findall(r"^  (\S.*)$", shown.err, re.M)
        answers = {c.name: c.parse(r) for c, r in zip(chart.checks.values(), readings, strict=True)}
        cause = chart.suspects(answers)[-1].name
        assert cause not in shown.err.split()
        solved = cli(*practice, stdin=typed(*chart.checks, "hint", cause))
        assert solved.status == 0 and "guess" not in solved.out
        assert "Name the cause" in solved.err
        assert cli(*practice, stdin=typed("nonsense", "works")).out.startswith("Not works.")
        found.add(cause)
    assert len(found) > 2


@pytest.mark.slow
def test_simulate_shows_the_loop_and_tries_reversal(cli):
    assert re.search(r"X-strip-B +70.0 mA +30.8 V", cli("diagnose", "simulate").out)
    refused = cli("diagnose", "simulate", "exit-route", "--reverse", "forced")
    assert refused.status == 1 and "open at Y-AjZE" in refused.out
    made = cli("diagnose", "simulate", "broken-rail-2", "--reverse", "forced")
    assert made.out.startswith("Station X dispatches") and "broken-rail-2" in made.out
    assert "did you mean" in cli("diagnose", "simulate", "cable-2-shrot").err
    assert cli("diagnose", "--sections", 5, "simulate").status == 2


@pytest.mark.slow
def test_the_printed_chart_reaches_every_step_and_every_cause(cli):
    text = cli("diagnose", "chart").out
    steps = re.findall(r"^(\d+)\. ", text, re.M)
    assert sorted(re.findall(r"go to (\d+)", text)) == sorted(steps[1:])
    for cause in chart_of(Line()).causes.values():
        assert cause.text in text and cause.remedy in text


def test_graphviz_reads_the_chart(cli, program):
    source = cli("diagnose", "chart", "--format", "dot").out
    command = [program("dot"), "-Tplain"]
    drawn = subprocess.run(command, input=source, capture_output=True, text=True, check=True)
    nodes, edges = (len(re.findall(f"^{word} ", drawn.stdout, re.M)) for word in ("node", "edge"))
    assert (drawn.stderr, edges) == ("", nodes - 1) and nodes > 100
