"""How a codec's telegrams are cut from a stream, as the table that `framing.lua` works from."""

from typing import Any

from railnet.framing.cutters import (
    DelimiterCutter,
    LayoutCutter,
    LengthCutter,
    SizeCutter,
    cutter_for,
)
from railnet.framing.lengths import length_field
from railnet.wire import Codec
from railnet.wire.fields.digits import Bcd


def framing_table(codec: Codec) -> dict[str, Any]:
    """Where nothing shows the end of a telegram, each segment is taken as one."""
    table: dict[str, Any] = {"kind": "segment", "head": [], "evidence": 0, "overlap": 0}
    if (cutter := cutter_for(codec)) is None:
        return table
    table |= {
        "head": cutter.head.allowed,
        "evidence": round(cutter.unchecked_evidence),
        "overlap": cutter.overlap,
        "shortest": cutter.shortest,
        "longest": cutter.longest,
        "several": codec.framing.several or None,
    }
    if isinstance(cutter, SizeCutter):
        table |= {"kind": "size", "size": cutter.longest}
    elif isinstance(cutter, LayoutCutter):
        table["kind"] = "layout"
    elif isinstance(cutter, LengthCutter) and (length := length_field(codec.layout)):
        field, slot = length.field, length.slot
        table |= {"kind": "length", "unit": length.unit, "rest": length.rest}
        table |= {key: getattr(slot, key) for key in ("offset", "size", "order", "shift")}
        table["field"] = {
            "name": field.name,
            "bits": field.bits,
            "bcd": isinstance(field, Bcd) or None,
            "scale": [float(field.scale), float(field.offset)] if field.scaled else None,
        }
    elif isinstance(cutter, DelimiterCutter) and (marks := codec.framing.delimiters):
        table |= {"kind": "delimiters", "mark": marks.end, "trailer": marks.trailer}
        table["start_size"] = len(marks.starts[0]) if marks.starts else 0
        if cutter.fill:
            table["fill"] = 2 * marks.end if cutter.overlap else marks.end
    return table
