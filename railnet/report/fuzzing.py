"""The HTML report of a fuzzing run: the states that were found, drawn as a graph."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from html import escape
from pathlib import Path

from railnet.fuzz.results import FuzzResult, StateChange
from railnet.text import counted, printable, shorten

MAX_DRAWN = 20
_MAX_ROWS = 500
_DENSE, _WAYS_IN = 8, 2  # With more states than the first, each keeps only so many arrows.
_ROW, _BOX_WIDTH, _BOX_HEIGHT, _CHARACTER = 76, 300, 50, 6.4
_STYLE = """
svg text { font-size: 12px; fill: var(--ink); }
svg .state rect { fill: #eef4fc; stroke: var(--blue); }
svg .state .name { font-weight: 600; }
svg .state .count, svg .edge text { font-size: 11px; fill: var(--faint); }
svg .edge path { fill: none; stroke: #8793a1; }
svg .edge text { paint-order: stroke; stroke: #fff; stroke-width: 4px; }
svg .edge:hover path { stroke: var(--red); stroke-width: 3px; }
svg .edge:hover text { fill: var(--red); }
.graph { overflow-x: auto; }
table { border-collapse: collapse; }
th, td { padding: 2px 14px 2px 0; text-align: left; border-bottom: 1px solid var(--line); }
td:last-child, th:last-child { text-align: right; }
pre { white-space: pre-wrap; font-size: 13px; }
"""


def _text(text: str) -> str:
    return escape(printable(text))


def fuzz_page(result: FuzzResult, summary: Iterable[str]) -> str:
    """One file with no scripts. `summary` is the text report."""
    style = (Path(__file__).with_name("assets") / "report.css").read_text(encoding="utf-8")
    title = f"Fuzzing {_text(result.target)} with {_text(result.codec)}"
    lines = "\n".join(escape(line) for line in summary)
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{title}</title><style>{style}{_STYLE}</style></head><body>
<h1><span class="badge {result.verdict}">{result.verdict.upper()}</span> {title}</h1>
<h2>States</h2>
{"".join(_states(result.transitions))}
<h2>Result</h2><pre>{lines}</pre>
<h2>Transitions</h2>
{"".join(_table(result.transitions))}
</body></html>
"""


def _states(changes: list[StateChange]) -> Iterator[str]:
    visits = Counter[str]()
    for each in changes:
        visits.update({each.before: 0, each.after: each.count})
    if not visits:
        yield "<p>No replies were matched to telegrams, so no states are known.</p>"
        return
    # `visits` has the states in the order in which they were found.
    kept = {next(iter(visits)), *(name for name, _ in visits.most_common(MAX_DRAWN - 1))}
    states = [name for name in visits if name in kept]
    yield (
        '<p class="faint">A state is what the target\'s replies show. An arrow names the message '
        "that most often led from one to another, and counts the others: down on the right, and "
        "back on the left."
    )
    if len(states) < len(visits):
        yield f" Only the {len(states)} commonest of {len(visits)} states are drawn."
    yield f'</p><div class="graph">{_graph(states, visits, changes)}</div>'


def _edges(rows: dict[str, int], changes: list[StateChange]) -> dict[tuple[int, int], Counter[str]]:
    """The arrows to draw between rows, commonest first, each with its messages."""
    edges: defaultdict[tuple[int, int], Counter[str]] = defaultdict(Counter)
    for each in changes:
        if each.before != each.after and each.before in rows and each.after in rows:
            edges[rows[each.before], rows[each.after]][each.message] += each.count
    # In a dense graph, each state keeps the commonest ways into it, and that from the start.
    most = len(rows) if len(rows) <= _DENSE else _WAYS_IN
    drawn, ways_in = {}, Counter[int]()
    for before, after in sorted(edges, key=lambda edge: -edges[edge].total()):
        ways_in[after] += 1
        if ways_in[after] <= most or before == 0:
            drawn[before, after] = edges[before, after]
    return drawn


def _graph(states: list[str], visits: Counter[str], changes: list[StateChange]) -> str:
    rows = {name: row for row, name in enumerate(states)}
    edges = _edges(rows, changes)
    labels = {edge: _label(messages) for edge, messages in edges.items()}
    reach = _lanes(labels)
    widths = {edge: reach[edge] + _CHARACTER * len(labels[edge]) for edge in edges}
    left = 20 + max((widths[edge] for edge in edges if edge[0] > edge[1]), default=0)
    right = 20 + max((widths[edge] for edge in edges if edge[0] < edge[1]), default=0)
    parts = []
    for edge in edges:
        is_down = edge[0] < edge[1]
        x, side = (left + _BOX_WIDTH, 1) if is_down else (left, -1)
        y1, y2 = (_port(row, edge, edges) for row in edge)
        far = x + side * reach[edge]
        tip = ", ".join(f"{name} ({count})" for name, count in edges[edge].most_common())
        parts.append(
            f'<g class="edge"><title>{_text(tip)}</title>'
            f'<path d="M{x},{y1}H{far}V{y2}H{x + side * 2}" marker-end="url(#head)"/>'
            f'<text x="{far + side * 5}" y="{(min(edge) + 1) * _ROW + 2}" '
            f'text-anchor="{"start" if is_down else "end"}">{_text(labels[edge])}</text></g>'
        )
    for name, row in rows.items():
        x, y = left + _BOX_WIDTH / 2, row * _ROW + 10
        count = f"seen {counted(visits[name], 'time')}" if visits[name] else ""
        parts.append(
            f'<g class="state"><title>{_text(name)}</title>'
            f'<rect x="{left}" y="{y}" width="{_BOX_WIDTH}" height="{_BOX_HEIGHT}" rx="8"/>'
            f'<text class="name" x="{x}" y="{y + 22}" text-anchor="middle">'
            f"{_text(shorten(name, 42))}</text>"
            f'<text class="count" x="{x}" y="{y + 38}" text-anchor="middle">{count}</text></g>'
        )
    width, height = left + _BOX_WIDTH + right, len(states) * _ROW
    return (
        f'<svg role="img" aria-label="States and transitions" viewBox="0 0 {width} {height}" '
        f'style="width: {width}px; max-width: 100%; min-width: {0.7 * width}px">'
        '<marker id="head" viewBox="0 0 8 8" refX="7" refY="4" markerWidth="8" markerHeight="8" '
        'markerUnits="userSpaceOnUse" orient="auto"><path d="M0,0L8,4L0,8z" fill="#59636e"/>'
        f"</marker>{''.join(parts)}</svg>"
    )


def _label(messages: Counter[str]) -> str:
    (first, _), *others = messages.most_common()
    return shorten(first, 22) + (f" +{len(others)}" if others else "")


def _lanes(labels: dict[tuple[int, int], str]) -> dict[tuple[int, int], float]:
    """How far out each arrow runs: outside the shorter ones beside it, and outside their labels."""
    reach: dict[tuple[int, int], float] = {}
    for edge in sorted(labels, key=lambda each: abs(each[0] - each[1])):
        low, high, reach[edge] = min(edge), max(edge), 24
        for other, out in list(reach.items()):
            is_beside = other != edge and (other[0] < other[1]) == (edge[0] < edge[1])
            if is_beside and min(other) < high and max(other) > low:
                width = _CHARACTER * len(labels[other]) if low <= min(other) else 0
                reach[edge] = max(reach[edge], out + width + 14)
    return reach


def _port(row: int, edge: tuple[int, int], drawn: Iterable[tuple[int, int]]) -> float:
    """Where an arrow meets a box. Short arrows are nearest to the state at their other end."""
    same = [e for e in drawn if row in e and (e[0] < e[1]) == (edge[0] < edge[1])]
    same.sort(key=lambda e: (sum(e) - row > row, -sum(e)))
    return round(row * _ROW + 10 + _BOX_HEIGHT * (same.index(edge) + 1) / (len(same) + 1), 1)


def _table(changes: list[StateChange]) -> Iterator[str]:
    yield "<table><tr><th>State<th>Message<th>Result<th>Next state<th>Times"
    commonest = sorted(changes, key=lambda each: -each.count)[:_MAX_ROWS]
    for each in sorted(commonest, key=lambda each: (each.before, each.message, -each.count)):
        after = "the same" if each.after == each.before else each.after
        cells = (each.before, each.message, each.result, after, f"{each.count:,}")
        yield "\n<tr>" + "".join(f"<td>{_text(cell)}" for cell in cells)
    yield "</table>"
    if len(changes) > _MAX_ROWS:
        yield f'<p class="faint">These are the {_MAX_ROWS} commonest; result.json has all.</p>'
