"""A campaign's results as a table and as a plot."""

from collections.abc import Iterator, Sequence
from html import escape

from railnet.campaign import PointResult
from railnet.campaign.intervals import Estimate
from railnet.display.axes import round_ticks
from railnet.display.terminal import table

_WIDTH, _PANEL, _LEFT, _RIGHT, _TOP = 760, 190, 70, 30, 64
_PLOT = _PANEL - 70
_MAX_LABELS = 12
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#444444")
_DASHES = ("", "7 4", "2 3", "9 3 2 3", "14 4")


def _figure(interval: Estimate | None, scale: float, places: int, unit: str) -> str:
    if interval is None:
        return "-"
    value, low, high = (None if n is None else f"{n * scale:z.{places}f}" for n in interval)
    return f"{value}{unit}" + ("" if low is None else f" ({low}..{high})")


def results_table(names: Sequence[str], results: Sequence[PointResult]) -> Iterator[str]:
    rows: list[list[object]] = [
        [*names, "runs", "violations", "unsafe runs", "passed", "availability", "train delay"]
    ]
    rows += [
        [
            *each.point,
            each.runs,
            each.violations,
            _figure(each.unsafe, 100, 0, "%"),
            _figure(each.passed, 100, 0, "%"),
            _figure(each.availability, 100, 1, "%"),
            ("at least " if each.stranded else "") + _figure(each.delay_s, 1, 1, " s"),
        ]
        for each in results
    ]
    yield from table(rows, right=range(len(names) + 2))
    yield "\nIn brackets: 95% confidence intervals."
    if any(each.stranded for each in results):
        yield '"At least": some runs ended before their trains arrived.'


def results_plot(title: str, names: Sequence[str], results: Sequence[PointResult]) -> str:
    """SVG. The first sweep runs along the bottom, and each combination of the others is a line."""
    places = list(dict.fromkeys(each.point[:1] for each in results))
    series: dict[tuple[str, ...], list[PointResult]] = {}
    for each in results:
        series.setdefault(each.point[1:], []).append(each)
    parts = [
        _text(_LEFT, 26, title, "font-size='17' font-weight='bold'"),
        _text(_LEFT, 45, f"{results[0].runs} runs a point; bars are 95% confidence intervals"),
    ]
    panels = (
        ("unsafe", "Runs with a safety violation, %", 100),
        ("availability", "Link availability, %", 100),
        ("delay_s", "Train delay, s (an open marker is a lower bound)", 1),
    )
    for index, (measure, label, scale) in enumerate(panels):
        drawn = "".join(_panel(measure, label, scale, places, list(series.values())))
        parts.append(f"<g transform='translate(0 {_TOP + index * _PANEL})'>{drawn}</g>")
    height = _TOP + len(panels) * _PANEL
    parts.append(_text(_WIDTH / 2, height, "".join(names[:1]), "text-anchor='middle'"))
    legend = list(series) if len(series) > 1 else []
    for index, rest in enumerate(legend):
        height += 18
        parts.append(f"<path d='M{_LEFT} {height - 4}h40' {_stroke(index)}/>")
        label = ", ".join(map(" ".join, zip(names[1:], rest, strict=True)))
        parts.append(_text(_LEFT + 50, height, label))
    return (
        f"<svg xmlns='http://www.w3.org/2000/svg' width='{_WIDTH}' height='{height + 14}' "
        "font-family='sans-serif' font-size='12'><rect width='100%' height='100%' fill='white'/>"
        f"{''.join(parts)}</svg>\n"
    )


def _text(x: float, y: float, text: str, style: str = "") -> str:
    return f"<text x='{x:.1f}' y='{y:.1f}' {style}>{escape(text)}</text>"


def _stroke(index: int) -> str:
    colour, dashes = _COLOURS[index % len(_COLOURS)], _DASHES[index % len(_DASHES)]
    return f"stroke='{colour}' stroke-width='1.6' stroke-dasharray='{dashes or 'none'}' fill='none'"


def _panel(
    measure: str,
    label: str,
    scale: int,
    places: list[tuple[str, ...]],
    series: list[list[PointResult]],
) -> Iterator[str]:
    intervals = [getattr(each, measure) for line in series for each in line]
    numbers = [n * scale for interval in intervals for n in interval or () if n is not None]
    ticks = round_ticks(min(numbers, default=0), max(numbers, default=1))
    pitch = (_WIDTH - _LEFT - _RIGHT) / len(places)
    spread = min(6, pitch / 2 / len(series))  # Pixels between lines, so that their bars all show.

    def x(place: tuple[str, ...]) -> float:
        return _LEFT + pitch * (places.index(place) + 0.5)

    def y(value: float) -> float:
        return 24 + _PLOT * (ticks[-1] - value) / (ticks[-1] - ticks[0])

    yield _text(_LEFT, 12, label, "font-weight='bold'")
    for tick in ticks:
        yield f"<path d='M{_LEFT} {y(tick):.1f}H{_WIDTH - _RIGHT}' stroke='#ddd'/>"
        yield _text(_LEFT - 8, y(tick) + 4, f"{tick:g}", "text-anchor='end'")
    for place in places[:: -(-len(places) // _MAX_LABELS)]:
        yield _text(x(place), _PLOT + 44, "".join(place) or "as written", "text-anchor='middle'")
    for index, line in enumerate(series):
        colour, corners = _COLOURS[index % len(_COLOURS)], []
        for each in line:
            if (interval := getattr(each, measure)) is None:
                continue
            across = x(each.point[:1]) + (index - (len(series) - 1) / 2) * spread
            value, low, high = (y((interval[0] if n is None else n) * scale) for n in interval)
            corners.append(f"{across:.1f},{value:.1f}")
            bar = f"M{across - 3:.1f} {low:.1f}h6m-3 0V{high:.1f}m-3 0h6"
            fill = "white" if measure == "delay_s" and each.stranded else colour
            yield f"<path d='{bar}' stroke='{colour}' fill='none'/>"
            centre = f"cx='{across:.1f}' cy='{value:.1f}'"
            yield f"<circle {centre} r='3.5' stroke='{colour}' fill='{fill}'/>"
        yield f"<polyline points='{' '.join(corners)}' {_stroke(index)}/>"
