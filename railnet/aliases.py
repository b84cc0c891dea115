"""Import hooks: for released paths and names that have moved, and for names that load late."""

import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec
from types import ModuleType
from typing import Any

ALIASES = {
    "capture.fragments.Fragments": "capture.packets.fragments:FragmentReassembler",
    "capture.framing": "capture.writing.headers",
    "capture.hexlog": "capture.logs.frames",
    "capture.log_entries": "capture.logs.entries",
    "capture.log_forms": "capture.logs.forms",
    "capture.log_lines": "capture.logs.lines",
    "capture.mirrors": "capture.copies.mirrors",
    "capture.mqtt_session": "capture.mqtt.session",
    "capture.mqtt_session.Session": "capture.mqtt.session:MqttSession",
    "capture.mqtt_stream": "capture.mqtt.stream",
    "capture.mqtt_syntax": "capture.mqtt.syntax",
    "capture.recorder_copies": "capture.copies.recorder",
    "capture.sightings": "capture.mqtt.broker_copies",
    "capture.sightings.Sightings": "capture.mqtt.broker_copies:BrokerDeduplicator",
    "capture.source.Source": "capture.source:ByteSource",
    "capture.stamps.DAY": "capture.records:DAY",
    "capture.tally": "capture.stats",
    "capture.tally.Tally": "capture.stats:CaptureStats",
    "capture.tcp.Connections": "capture.streams.tcp:TcpReassembler",
    "capture.tcp_ports.port_of": "capture.addresses:port_of",
    "channel.Fate": "channel:ChannelResult",
    "channel.effect.Occasional": "channel.effect:RandomEffect",
    "channel.effects.limit.Limit": "channel.effects.limit:QueueLimit",
    "channel.effects.replay.Replay": "channel.effects.replay:ReplayEffect",
    "channel.fate": "channel.result",
    "channel.fate.Fate": "channel.result:ChannelResult",
    "documents.names": "documents.source",
    "emulator.equipment.Allowance": "emulator.equipment:ReactionTimer",
    "emulator.link.Way": "emulator.link:LinkDirection",
    "emulator.systems": "emulator.scenario",
    "emulator.systems.autoblock": "systems.autoblock.equipment",
    "emulator.systems.axle": "systems.axle.equipment",
    "emulator.systems.cbtc": "systems.cbtc.equipment",
    "emulator.systems.sab": "systems.sab.equipment",
    "emulator.systems.tds": "systems.tds.equipment",
    "expressions.tokens.Mistake": "expressions.tokens:ExpressionError",
    "fuzz.bench": "fuzz.session",
    "fuzz.bench.Bench": "fuzz.session:FuzzSession",
    "fuzz.bench.Sight": "fuzz.session:Visibility",
    "fuzz.campaign": "campaign",
    "fuzz.campaign.journal.Journal": "campaign.journal:CampaignJournal",
    "fuzz.cases.Shot": "fuzz.cases:FuzzMessage",
    "fuzz.cases.mutations.misseal": "fuzz.cases.mutations:wrong_code",
    "fuzz.cases.shapes.Shaper": "fuzz.cases.shapes:RandomValues",
    "fuzz.cases.shot": "fuzz.cases.message",
    "fuzz.cases.shot.Shot": "fuzz.cases.message:FuzzMessage",
    "fuzz.cases.template.Site": "fuzz.cases.template:TemplateField",
    "fuzz.cases.template.Template": "fuzz.cases.template:FuzzTemplate",
    "fuzz.conversation.Entry": "fuzz.conversation:LoggedTelegram",
    "fuzz.judge": "fuzz.oracles",
    "fuzz.judge.Judge": "fuzz.oracles:ReceiverModel",
    "fuzz.peer.Peer": "fuzz.peer:FuzzPeer",
    "fuzz.peer.Sent": "fuzz.peer:SentMessage",
    "fuzz.rasta_peer": "links.rasta.fuzz_peer",
    "fuzz.rasta_peer.RastaPeer": "links.rasta.fuzz_peer:RastaFuzzPeer",
    "fuzz.record": "fuzz.results",
    "fuzz.shrink": "shrink",
    "fuzz.targets.base.Life": "fuzz.targets.base:StartConditions",
    "fuzz.targets.base.Target": "fuzz.targets.base:FuzzTarget",
    "fuzz.targets.process.Process": "fuzz.targets.process:TargetProcess",
    "fuzz.threats": "campaign.threats",
    "links.Coincidence": "systems.sab.coincidence:Coincidence",
    "links.SafetyLink": "links.safety:SafetyLink",
    "links.coincidence": "systems.sab.coincidence",
    "links.safety.ACCEPTED": "links:ACCEPTED",
    "links.safety.Defence": "links:Defence",
    "links.safety.START_UP": "links:START_UP",
    "live.lane": "live.proxying.path",
    "live.lane.Direction": "live.proxying.path:ProxyDirection",
    "live.lane.Ends": "live.proxying.path:PathAddresses",
    "live.lane.Lane": "live.proxying.path:ProxyPath",
    "live.lane.Treatment": "live.proxying.path:ProxyContext",
    "live.proxy_clients": "live.proxying.clients",
    "live.proxy_path": "live.proxying.path",
    "live.proxy_stream": "live.proxying.stream",
    "live.replay.Target": "live.replaying.replay:Destination",
    "live.schedule.Change": "live.proxying.schedule:ImpairmentChange",
    "live.scripted_peer": "live.scripting.peer",
    "live.tap": "live_link.tap",
    "live.timetable.Departure": "live.replaying.timetable:ScheduledDatagram",
    "signalling.autoblock": "systems.autoblock",
    "signalling.axle": "systems.axle",
    "signalling.blocked_line": "systems.blocked_line",
    "signalling.blocked_line.Check": "systems.blocked_line:LineCheck",
    "signalling.blocked_line.Place": "systems.blocked_line:CheckLocation",
    "signalling.blocked_line.Step": "systems.blocked_line:ChartStep",
    "signalling.blocked_line.checks.Check": "systems.blocked_line.checks:LineCheck",
    "signalling.blocked_line.checks.Place": "systems.blocked_line.checks:CheckLocation",
    "signalling.blocked_line.diagnosis.Step": "systems.blocked_line.diagnosis:ChartStep",
    "signalling.blocked_line.ladder.Flow": "systems.blocked_line.ladder:LadderSolution",
    "signalling.cbtc": "systems.cbtc",
    "signalling.cbtc.MOST_ACCELERATION": "systems.cbtc:MAX_ACCELERATION",
    "signalling.cbtc.Order": "systems.cbtc:AtsOrder",
    "signalling.cbtc.Span": "systems.cbtc:TrackSpan",
    "signalling.cbtc.authority": "systems.cbtc.limits",
    "signalling.cbtc.circuits.Cue": "systems.cbtc.circuits:CircuitEvent",
    "signalling.cbtc.failures.Order": "systems.cbtc.failures:AtsOrder",
    "signalling.cbtc.register.Record": "systems.cbtc.register:TrainRecord",
    "signalling.cbtc.supervision.Target": "systems.cbtc.supervision:BrakingTarget",
    "signalling.cbtc.terms.Limit": "systems.cbtc.terms:AuthorityLimit",
    "signalling.cbtc.terms.Span": "systems.cbtc.terms:TrackSpan",
    "signalling.sab": "systems.sab",
    "signalling.sab.Entry": "systems.sab:EventEntry",
    "signalling.sab.Journal": "systems.sab:EventJournal",
    "signalling.sab.journal.Entry": "systems.sab.journal:EventEntry",
    "signalling.sab.journal.Journal": "systems.sab.journal:EventJournal",
    "signalling.tds": "systems.tds",
    "signalling.tds.Status": "systems.tds:SectionStatus",
    "signalling.tds.interlocking.Status": "systems.tds.interlocking:SectionStatus",
    "signalling.tds.startup.Phase": "systems.tds.startup:SciPhase",
    "systems.cbtc.authority": "systems.cbtc.limits",
    "systems.tds.suite.manual_end": "links.rasta.suite.tester",
    "systems.tds.suite.manual_end.ManualEnd": "links.rasta.suite.tester:Tester",
    "transports.mqtt_connection.Connection": "transports.mqtt_connection:MqttConnection",
    "validate.Record": "validate:CapturedTelegram",
    "validate.procedures.axle": "systems.axle.rules",
    "validate.procedures.cbtc": "systems.cbtc.rules",
    "validate.procedures.sab": "systems.sab.rules",
    "validate.rasta": "links.rasta.analysis",
    "validate.rasta.channels.Row": "links.rasta.analysis.channels:FlowRow",
    "validate.rasta.channels.rounded": "units:format_rounded",
    "validate.rasta.direction.Direction": "links.rasta.analysis.direction:PduStream",
    "validate.rasta.pdus.Pdu": "links.rasta.analysis.pdus:SeenPdu",
    "validate.rasta.reader.Flow": "links.rasta.analysis.reader:FlowOptions",
    "validate.rasta.reader.Tally": "links.rasta.analysis.reader:CodeCounts",
    "validate.recent": "bounded",
    "validate.record.Record": "validate.record:CapturedTelegram",
    "validate.record.host_of": "capture.addresses:host_of",
    "validate.report.Entry": "validate.verdict.report:ReportEntry",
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
    "views.panel.history.Passage": "panel.history:TelegramEntry",
    "views.panel.server.Order": "panel.server:ControlRequest",
    "views.panel.values": "emulator.details",
    "views.reference": "export.reference",
    "views.report": "report",
    "views.report.content.News": "report.content:ChangeDetector",
    "views.report.exhibits": "report.telegram_details",
    "views.report.exhibits.Exhibits": "report.telegram_details:TelegramDetails",
    "views.report.findings.Traffic": "report.findings:TrafficSource",
    "views.report.inference.Inference": "report.inference:InferredTraffic",
    "views.report.journey": "report.time_distance",
    "views.report.journey.Journey": "report.time_distance:TimeDistanceDiagram",
    "views.report.ladder.Row": "report.ladder:LadderRow",
    "views.report.stored.Authority": "report.stored:AuthorityEvent",
    "views.report.stored.Breach": "report.stored:ViolationEvent",
    "views.report.stored.Cut": "report.stored:CutEvent",
    "views.report.stored.Decision": "report.stored:ChannelEvent",
    "views.report.stored.Expectation": "report.stored:ExpectationResult",
    "views.report.stored.Indication": "report.stored:SymbolEvent",
    "views.report.stored.LinkChange": "report.stored:LinkEvent",
    "views.report.stored.Logged": "report.stored:LoggedEvent",
    "views.report.stored.Place": "report.stored:SymbolLayout",
    "views.report.stored.Position": "report.stored:PositionEvent",
    "views.report.stored.Rejection": "report.stored:RejectionEvent",
    "views.report.stored.WayLayout": "report.stored:DirectionLayout",
    "views.report.stored.WaySummary": "report.stored:DirectionSummary",
    "views.report.stored.Working": "report.stored:DrivingEvent",
    "views.report.traffic.Traffic": "report.traffic:CaptureParts",
    "views.report.truth": "report.run_traffic",
    "views.report.truth.Truth": "report.run_traffic:RunTraffic",
    "views.report.ways.End": "report.ways:Lifeline",
    "views.report.ways.Way": "report.ways:ReportDirection",
    "views.scapy_layers": "export.scapy_layers",
    "views.scapy_layers.fields.Variant": "export.scapy_layers.fields:FieldVariant",
    "views.scapy_layers.packets.Record": "export.scapy_layers.packets:ItemPacket",
    "views.schemas": "export.schemas",
    "views.sections": "export.sections",
    "views.sections.Section": "export.sections:ReferenceTable",
    "views.telegrams": "display.telegrams",
    "views.terminal": "display.terminal",
    "views.wireshark": "export.wireshark",
    "views.wireshark.literals.Part": "export.wireshark.literals:SharedTable",
    "views.wireshark.tables.Protocol": "export.wireshark.tables:DissectorTables",
    "wire.detection": "wire.codec",
    "wire.encode": "wire.general",
    "wire.explain": "wire.general",
    "wire.quick_decode": "wire.quick.decode",
    "wire.quick_encode": "wire.quick.encode",
    "wire.quick_shapes": "wire.quick.shapes",
    "wire.source.Source": "wire.definition.source:DefinitionFile",
    "wire.values.Stretch": "wire.fields.values:FieldRange",
}
"""Old path -> new, below `railnet`. A module takes its contents along; `module:name` is a name."""

_REGROUPED = {
    ("capture", "capture.files"): "containers merging pcap pcapng raw_line",
    ("capture", "capture.logs"): "dumps stamps",
    ("capture", "capture.mqtt"): "broker_copies websocket wrapped_payloads",
    ("capture", "capture.packets"): "fragments link_layers network rare_layers tunnels wireless",
    ("capture", "capture.streams"): (
        "log_streams tcp tcp_content tcp_direction tcp_ports tcp_telegrams telegram_stream"
    ),
    ("capture", "capture.writing"): "output writer",
    ("live", "live.proxying"): "impaired_link proxy schedule",
    ("live", "live.replaying"): "pacing renewal replay stand_ins timetable",
    ("systems.tds.suite", "links.rasta.suite"): (
        "closing discarding faults redundancy retransmission set_up tester timing verdicts"
    ),
    ("validate", "validate.reading"): "addresses filters probe reader recogniser request_side",
    ("validate", "validate.senders"): "directions new_flows",
    ("validate", "validate.streams"): "broker_legs gaps",
    ("validate", "validate.verdict"): "drops flapping report rules",
    ("wire", "wire.definition"): "build choices keys leaves link_key schema scope source spans",
    ("wire", "wire.fields"): "codes digits md4 stuffing values",
}
"""Modules that have kept their names: by their old package and their new one."""
for (_old, _new), _names in _REGROUPED.items():
    ALIASES |= {f"{_old}.{name}": f"{_new}.{name}" for name in _names.split()}

_RENAMED_LIMITS = (
    "emulator.scenario links.rasta.stand_in live.delay_line live.proxy live.stand_ins "
    "transports.base validate.recogniser validate.report validate.streams.analysis"
)
"""Each `MOST_X` is now `MAX_X`: in these modules, and in all that the table names."""

_CHANGED = {old[:at] for old in ALIASES for at, letter in enumerate(old) if letter == "."}
_CHANGED.update(_RENAMED_LIMITS.split())


def _new_path(old: str) -> str | None:
    """Where a module went, by its own row or by that of a package above it."""
    if old in ALIASES:
        return None if ":" in ALIASES[old] else ALIASES[old]
    parent, _, name = old.rpartition(".")
    moved = parent and _new_path(parent)
    return f"{moved}.{name}" if moved else None


def _old_names(path: str) -> list[str]:
    rows = (old.rpartition(".") for old, new in ALIASES.items() if ":" in new)
    return [name for parent, _, name in rows if parent == path]


def _lookup(path: str, fallback: Callable[[str], Any] | None, name: str) -> Any:
    """The `__getattr__` of a module that has moved or lost a name. `fallback` is its own one."""
    module, old = sys.modules[f"railnet.{path}"], f"{path}.{name}"
    if ":" in ALIASES.get(old, ""):
        home, _, name = ALIASES[old].partition(":")
        return getattr(import_module(f"railnet.{home}"), name)
    if old in ALIASES or old in _CHANGED:
        return import_module(f"railnet.{old}")
    moved = _new_path(path)
    source = import_module(f"railnet.{moved}") if moved else module
    if name == "__all__":
        names = vars(source).get("__all__") or [each for each in vars(source) if each[0] != "_"]
        limits = [f"MOST_{each[4:]}" for each in names if each.startswith("MAX_")]
        return [*names, *limits, *_old_names(path)]
    if name.startswith("MOST_") and hasattr(source, f"MAX_{name[5:]}"):
        return getattr(source, f"MAX_{name[5:]}")
    if moved and hasattr(source, name):
        return getattr(source, name)
    if fallback:
        return fallback(name)
    raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")


class _Loader(SourceFileLoader):
    """Loads a module, or an empty one in place of a moved one, and adds its old names."""

    def exec_module(self, module: ModuleType) -> None:
        if self.path:
            super().exec_module(module)
        path, namespace = self.name.removeprefix("railnet."), vars(module)
        namespace["__getattr__"] = partial(_lookup, path, namespace.get("__getattr__"))
        if "__all__" in namespace:
            namespace["__all__"] = [*namespace["__all__"], *_old_names(path)]


class _Finder:
    """Takes over the import of only those modules that the table names."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not name.startswith("railnet."):
            return None
        old = name.removeprefix("railnet.")
        moved = _new_path(old)
        if not moved and old not in _CHANGED:
            return None
        spec = PathFinder.find_spec(name, path)
        # A folder with nothing left but `__pycache__` has no origin.
        if spec and spec.origin:
            if isinstance(spec.loader, SourceFileLoader):
                spec.loader = _Loader(name, spec.origin)
            return spec
        with suppress(ModuleNotFoundError):
            if old in _CHANGED or find_spec(f"railnet.{moved}"):
                return ModuleSpec(name, _Loader(name, ""), is_package=True)
        return None


def lazy_names(package: str, homes: dict[str, str]) -> Callable[[str], Any]:
    """A package's `__getattr__`. `homes` gives the names that each of its modules holds."""

    def look_up(name: str) -> Any:
        for home, names in homes.items():
            if name in names.split():
                return getattr(import_module(f"{package}.{home}"), name)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return look_up


def install() -> None:
    """Make the old paths and names importable."""
    sys.meta_path.insert(0, _Finder())
