"""The layers of a set of codecs, and their place under UDP."""

from functools import cache

from scapy.layers.inet import UDP
from scapy.packet import Packet

from railnet.export.scapy_layers.packets import TelegramLayer, layer_of
from railnet.wire import Codecs

_builtin = cache(Codecs)
_by_port = UDP.guess_payload_class


def scapy_layers(codecs: Codecs | None = None) -> dict[str, type[TelegramLayer]]:
    """A Scapy layer for each codec, by name. The same codecs give the same classes."""
    return {codec.name: layer_of(codec) for codec in codecs or _builtin()}


def bind_scapy(codecs: Codecs | None = None) -> dict[str, type[TelegramLayer]]:
    """As `scapy_layers`; and Scapy then knows telegrams by content, on any UDP port."""
    chosen = codecs or _builtin()
    layers = scapy_layers(chosen)

    def guess_payload_class(self: Packet, payload: bytes) -> type[Packet]:
        telegram = chosen.recognise(bytes(payload))
        return layers[telegram.codec] if telegram else _by_port(self, payload)

    # `bind_layers` can look only at the ports, not at the payload.
    UDP.guess_payload_class = guess_payload_class  # type: ignore[method-assign]
    return layers


def unbind_scapy() -> None:
    UDP.guess_payload_class = _by_port  # type: ignore[method-assign]
