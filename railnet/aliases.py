"""Released import paths and names that have moved, and the import hook that keeps them working."""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec
from types import ModuleType
from typing import Any

ALIASES = {
    "capture.sightings": "capture.broker_copies",
    "capture.sightings.Sightings": "capture.broker_copies:BrokerDeduplicator",
    "channel.Fate": "channel:ChannelResult",
    "channel.effects.limit.Limit": "channel.effects.limit:QueueLimit",
    "channel.effects.replay.Replay": "channel.effects.replay:ReplayEffect",
    "channel.fate": "channel.result",
    "channel.fate.Fate": "channel.result:ChannelResult",
    "emulator.equipment.Allowance": "emulator.equipment:ReactionTimer",
    "emulator.link.Way": "emulator.link:LinkDirection",
    "emulator.systems": "emulator.scenario",
    "emulator.systems.autoblock": "systems.autoblock.equipment",
    "emulator.systems.axle": "systems.axle.equipment",
    "emulator.systems.cbtc": "systems.cbtc.equipment",
    "emulator.systems.sab": "systems.sab.equipment",
    "emulator.systems.tds": "systems.tds.equipment",
    "fuzz.campaign": "campaign",
    "fuzz.campaign.journal.Journal": "campaign.journal:CampaignJournal",
    "fuzz.cases.Shot": "fuzz.cases:FuzzMessage",
    "fuzz.cases.shot": "fuzz.cases.message",
    "fuzz.cases.shot.Shot": "fuzz.cases.message:FuzzMessage",
    "fuzz.rasta_peer": "links.rasta.fuzz_peer",
    "fuzz.targets.base.Target": "fuzz.targets.base:FuzzTarget",
    "fuzz.threats": "campaign.threats",
    "links.Coincidence": "systems.sab.coincidence:Coincidence",
    "links.coincidence": "systems.sab.coincidence",
    "links.safety.SafetyLink": "links:SafetyLink",
    "live.lane": "live.proxy_path",
    "live.lane.Lane": "live.proxy_path:ProxyPath",
    "live.replay.Target": "live.replay:Destination",
    "live.stand_ins": "links.rasta.replay",
    "signalling.autoblock": "systems.autoblock",
    "signalling.axle": "systems.axle",
    "signalling.blocked_line": "systems.blocked_line",
    "signalling.blocked_line.Place": "systems.blocked_line:CheckLocation",
    "signalling.blocked_line.checks.Place": "systems.blocked_line.checks:CheckLocation",
    "signalling.blocked_line.ladder.Flow": "systems.blocked_line.ladder:LadderSolution",
    "signalling.cbtc": "systems.cbtc",
    "signalling.cbtc.MOST_ACCELERATION": "systems.cbtc:MAX_ACCELERATION",
    "signalling.cbtc.register.Record": "systems.cbtc.register:TrainRecord",
    "signalling.cbtc.supervision.Target": "systems.cbtc.supervision:BrakingTarget",
    "signalling.cbtc.terms.Limit": "systems.cbtc.terms:AuthorityLimit",
    "signalling.sab": "systems.sab",
    "signalling.sab.Entry": "systems.sab:EventEntry",
    "signalling.sab.Journal": "systems.sab:EventJournal",
    "signalling.sab.journal.Entry": "systems.sab.journal:EventEntry",
    "signalling.sab.journal.Journal": "systems.sab.journal:EventJournal",
    "signalling.tds": "systems.tds",
    "validate.Record": "validate:CapturedTelegram",
    "validate.procedures.axle": "systems.axle.rules",
    "validate.procedures.cbtc": "systems.cbtc.rules",
    "validate.procedures.sab": "systems.sab.rules",
    "validate.rasta": "links.rasta.analysis",
    "validate.rasta.reader.Flow": "links.rasta.analysis.reader:FlowOptions",
    "validate.record.Record": "validate.record:CapturedTelegram",
    "validate.report.Entry": "validate.report:ReportEntry",
    "validate.streams.path.Path": "validate.streams.path:StreamPath",
    "views.account": "cli.output.run",
    "views.axes": "display.axes",
    "views.campaign": "cli.output.campaign",
    "views.content": "display.content",
    "views.diagnosis": "systems.blocked_line.terminal",
    "views.findings": "cli.output.findings",
    "views.fuzzing": "cli.output.fuzzing",
    "views.listing": "cli.output.listing",
    "views.panel": "panel",
    "views.reference": "export.reference",
    "views.report": "report",
    "views.report.exhibits": "report.telegram_details",
    "views.report.exhibits.Exhibits": "report.telegram_details:TelegramDetails",
    "views.report.journey": "report.time_distance",
    "views.report.journey.Journey": "report.time_distance:TimeDistanceDiagram",
    "views.scapy_layers": "export.scapy_layers",
    "views.scapy_layers.packets.Record": "export.scapy_layers.packets:ItemPacket",
    "views.schemas": "export.schemas",
    "views.sections": "export.sections",
    "views.telegrams": "display.telegrams",
    "views.terminal": "display.terminal",
    "views.wireshark": "export.wireshark",
}
"""Old path -> new, below `railnet`. A module takes its contents along; `module:name` is a name."""

_OLD_PARENTS = {f"railnet.{old}".rpartition(".")[0] for old in ALIASES}


def _moved_module(old: str) -> str | None:
    head, tail = old.removeprefix("railnet."), ""
    while head:
        if head in ALIASES:
            return None if ":" in ALIASES[head] else f"railnet.{ALIASES[head]}{tail}"
        head, _, last = head.rpartition(".")
        tail = f".{last}{tail}"
    return None


def _old_name(module: str, name: str) -> Any:
    """The `__getattr__` of a module that has moved, or has lost a name."""
    old = f"{module}.{name}"
    if new := ALIASES.get(old.removeprefix("railnet.")):
        home, _, attribute = new.partition(":")
        return (
            getattr(import_module(f"railnet.{home}"), attribute)
            if attribute
            else import_module(old)
        )
    if moved := _moved_module(module):
        return getattr(import_module(moved), name)
    if old in _OLD_PARENTS:
        return import_module(old)
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


class _Loader(SourceFileLoader):
    """Loads a module, or an empty one in place of a moved one, that answers to old names."""

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        module = ModuleType(spec.name)
        vars(module)["__getattr__"] = partial(_old_name, spec.name)
        return module

    def exec_module(self, module: ModuleType) -> None:
        if self.path:
            super().exec_module(module)


class _Finder:
    """Takes over the import of only those modules that the table names."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not name.startswith("railnet."):
            return None
        moved = _moved_module(name)
        if not moved and name not in _OLD_PARENTS:
            return None
        spec = PathFinder.find_spec(name, path)
        # A folder with nothing left but `__pycache__` has no origin.
        if spec and spec.origin:
            spec.loader = _Loader(name, spec.origin)
            return spec
        if moved and name not in _OLD_PARENTS and not find_spec(moved):
            return None
        return ModuleSpec(name, _Loader(name, ""), is_package=True)


def install() -> None:
    sys.meta_path.insert(0, _Finder())
