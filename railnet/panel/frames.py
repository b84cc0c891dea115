"""The data for the page: a layout for each run, and several frames a second."""

import io
from collections.abc import Collection
from functools import lru_cache
from pathlib import Path
from typing import Any

from railnet.display.content import content_words
from railnet.display.telegrams import field_tree
from railnet.display.terminal import Painter
from railnet.emulator import Emulation
from railnet.emulator.details import seconds
from railnet.emulator.link import Link
from railnet.links import ACCEPTED, START_UP
from railnet.panel import controls, diagram
from railnet.panel.details import caption, condition, details
from railnet.panel.history import KEPT, TelegramEntry
from railnet.panel.session import Session
from railnet.text import printable, shorten
from railnet.wire import Codec

_LONGEST_SUMMARY = 160
_TELEGRAMS_SHOWN = KEPT // 2


def edition(session: Session) -> str:
    """Changes whenever the layout does: on a restart, or when a wagon is uncoupled."""
    return f"{session.runs}.{len(session.emulation.world.trains)}"


def scripts(emulation: Emulation) -> dict[str, Path]:
    """The equipment's own JavaScript modules, by file name."""
    return {path.name: path for each in emulation.equipment.values() for path in each.scripts}


def layout(session: Session) -> dict[str, Any]:
    emulation = session.emulation
    scenario = emulation.scenario
    return {
        "edition": edition(session),
        "name": scenario.name,
        "title": scenario.spec.title,
        "seed": emulation.seed,
        "manual": session.manual,
        "duration": seconds(scenario.spec.duration),
        "invariants": emulation.invariants,
        "tracks": diagram.tracks(emulation),
        "scripts": list(scripts(emulation)),
        "subjects": list(controls.subjects(emulation)),
    }


def frame(session: Session, selected: str, link: str, sorts: Collection[str]) -> dict[str, Any]:
    """Telegrams are those of these sorts on `link`, or on every link if that is empty."""
    emulation, history = session.emulation, session.history
    entries = history.latest([link] if link else emulation.links, sorts, _TELEGRAMS_SHOWN)
    return {
        "edition": edition(session),
        "time": seconds(emulation.now),
        "running": session.running,
        "speed": session.speed,
        "behind": session.behind,
        "finished": emulation.finished,
        "passed": emulation.passed,
        "violation_count": emulation.violation_count,
        "put_to_test": emulation.put_to_test,
        "violations": [
            [seconds(each.time), each.data["invariant"], each.text] for each in emulation.violations
        ],
        "expectations": [[each.met, each.text, each.why] for each in emulation.expectations],
        "marks": diagram.marks(emulation),
        "troubles": _warnings(emulation),
        "selected": selected,
        "details": details(session, selected),
        "telegrams": [_telegram(each) for each in entries],
        "account": [
            [number, seconds(event.time), event.source, event.kind, printable(event.text)]
            for number, event in reversed(history.account)
        ],
    }


def explanation(link: Link, payload: bytes) -> list[str]:
    return list(field_tree(link.codec, payload, Painter(io.StringIO())))


def _warnings(emulation: Emulation) -> dict[str, str]:
    """The words beside the name of each link or device that needs attention."""
    troubles = {}
    for name, link in emulation.links.items():
        conditions = {condition(way, emulation.now) for way in link.ways}
        if conditions != {"up"}:
            word = "cut" if "cut" in conditions else "down"
            troubles[name] = f"{word} one way" if len(conditions) > 1 else word
    warnings = {name: each.warning() for name, each in emulation.equipment.items()}
    return troubles | {name: words for name, words in warnings.items() if words}


@lru_cache(maxsize=4 * KEPT)
def _summary(codec: Codec, payload: bytes) -> tuple[str, str]:
    telegram = codec.decode(payload)
    if not telegram.valid:
        return "damaged", printable(telegram.findings[0].text)
    content = " ".join(content_words(codec, telegram))
    return telegram.message, shorten(printable(content), _LONGEST_SUMMARY)


def _telegram(entry: TelegramEntry) -> dict[str, Any]:
    way, outcome = entry.way, entry.outcome
    message, content = _summary(way.link.codec, entry.payload)
    result = "accepted" if outcome in (ACCEPTED, START_UP) else "rejected"
    if not entry.arrived:
        result = "lost"
    verdict = f"{result}: {outcome}" if outcome not in (result, START_UP) else outcome
    return {
        "number": entry.number,
        "time": seconds(entry.time),
        "link": way.link.name,
        "way": caption(way),
        "message": message,
        "content": content,
        "fate": result,
        "verdict": verdict + (f", {entry.count} in a row" if entry.count > 1 else ""),
        "note": entry.note,
        "payload": entry.payload.hex(),
    }
