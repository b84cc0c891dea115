"""Decodes telegrams that the capture's snap length cut short."""

from railnet.capture import Datagram
from railnet.wire import Codec, Finding, Span, Telegram
from railnet.wire.layout import MAX_TELEGRAM


def explain_snapped(codec: Codec, datagram: Datagram) -> tuple[Telegram, list[Span]]:
    """Decode the captured bytes only. The length and the check code are not checked."""
    payload, kept = datagram.payload, len(datagram.payload)
    missing = sum(frame.length - len(frame.data) for frame in datagram.frames)
    # Filled out again, so that the last captured bytes are not taken for the trailer.
    filled, spans = codec.explain(payload + bytes(min(max(missing, 1), MAX_TELEGRAM)))
    whole = {span.path for span in spans if span.offset + span.size <= kept}
    fields = {name: value for name, value in filled.fields.items() if name in whole}
    unchecked = "bad-length", "bad-code", "not-verified"
    findings = [f for f in filled.findings if f.field in whole and f.rule not in unchecked]
    findings.append(Finding("snapped", "info", f"the capture kept only the first {kept} bytes"))
    is_named = any(each.keys() <= whole for each in codec.messages.get(filled.message, ()))
    message = filled.message if is_named else "unknown"
    shown = [s for s in spans if s.path in whole or (s.value is None and s.offset < kept)]
    return Telegram(codec.name, message, fields, payload, tuple(findings)), shown
