"""The chart as a numbered key to print, or for Graphviz."""

import json
from collections.abc import Iterator
from textwrap import fill

from railnet.systems.blocked_line import Chart, ChartStep, CheckLocation
from railnet.systems.blocked_line.terminal.account import PLACES, sentence, setting


def _steps(step: ChartStep) -> Iterator[ChartStep]:
    yield step
    for branch in step.branches.values():
        yield from _steps(branch)


def as_text(chart: Chart) -> Iterator[str]:
    asked = [(step, step.check) for step in _steps(chart.tree()) if step.check]
    numbers = {id(step): number for number, (step, _) in enumerate(asked, 1)}
    yield setting(chart.line)
    for step, check in asked:
        yield f"\n{numbers[id(step)]}. [{PLACES[check.place]}] {check.question}"
        for outcome, branch in step.branches.items():
            if branch.check:
                yield f"    {outcome}: go to {numbers[id(branch)]}"
                continue
            yield f"    {outcome}: {', or '.join(cause.text for cause in branch.causes)}."
            yield from dict.fromkeys(f"        {cause.remedy}" for cause in branch.causes)


def as_dot(chart: Chart) -> Iterator[str]:
    steps = list(_steps(chart.tree()))
    numbers = {id(step): number for number, step in enumerate(steps)}
    yield "digraph diagnosis {"
    yield f"  rankdir=LR; labelloc=t; fontname=Helvetica; label={json.dumps(setting(chart.line))}"
    yield "  node [shape=box fontname=Helvetica]; edge [fontname=Helvetica]"
    for number, step in enumerate(steps):
        if check := step.check:
            lines = [PLACES[check.place].upper(), check.question]
            style = "peripheries=2" if check.place == CheckLocation.LINE else ""
        else:
            lines = [sentence(", or ".join(cause.text for cause in step.causes))]
            lines += dict.fromkeys(cause.remedy for cause in step.causes)
            style = 'style="rounded,filled" fillcolor=gray92'
        label = json.dumps("\n".join(fill(line, 32 if check else 56) for line in lines))
        yield f"  n{number} [label={label} {style}]"
        for outcome, branch in step.branches.items():
            yield f"  n{number} -> n{numbers[id(branch)]} [label={json.dumps(outcome)}]"
    yield "}"
