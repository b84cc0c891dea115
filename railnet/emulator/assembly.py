"""Builds a scenario's equipment and links, and refuses what does not fit together."""

from collections.abc import Mapping
from functools import lru_cache

from railnet.channel import Impairment, parse_impairment
from railnet.documents import Place
from railnet.emulator.equipment import AnyEquipment, Site
from railnet.emulator.link import Link, LinkDirection
from railnet.emulator.scenario import EQUIPMENT, Scenario
from railnet.emulator.schema import LinkSpec
from railnet.emulator.script import placed
from railnet.emulator.world import check_name, named
from railnet.text import fold
from railnet.wire import Codecs


def check_names(scenario: Scenario) -> None:
    """Devices, trains and links share one set of names, as conditions and commands use them."""
    spec, taken = scenario.spec, dict[str, str]()
    for section, names in (
        ("devices", spec.devices),
        ("trains", spec.trains),
        ("links", spec.links),
    ):
        for name in names:
            place = scenario.top / section / name
            check_name(name, place)
            if taken.setdefault(fold(name), section) != section:
                raise place.error(f"this name is already in {taken[fold(name)]}")


def install_equipment(scenario: Scenario, site: Site) -> None:
    devices = scenario.spec.devices
    chosen = {spec.address for spec in devices.values()}
    free = (address for address in range(1, 0x10000) if address not in chosen)
    owners: dict[int, str] = {}
    types = EQUIPMENT.all()
    for name, spec in devices.items():
        place = scenario.top / "devices" / name
        address = spec.address or next(free)
        if owners.setdefault(address, name) != name:
            raise (place / "address").error(f"{owners[address]} has this address too")
        site.equipment[name] = types[type(spec)](name, spec, address, site, place)


def lay_links(
    scenario: Scenario, site: Site, codecs: Codecs, settings: Mapping[str, str], overlay: Impairment
) -> dict[str, Link]:
    """`settings` override a link's own `set`, which overrides the scenario's."""
    with placed(scenario.top / "set"):
        codecs = _tuned(codecs, *scenario.spec.set.items())
    common = _tuned(codecs, *settings.items())
    links = {}
    for name, spec in scenario.spec.links.items():
        place = scenario.top / "links" / name
        ends = [named(each, site.equipment, "device", place / "between") for each in spec.between]
        codec = common[_codec_between(ends[0], ends[1], place / "between")]
        if spec.set:
            with placed(place / "set"):
                own = {f"{codec.name}.{key}": value for key, value in spec.set.items()}
                codec = _tuned(_tuned(codecs, *own.items()), *settings.items())[codec.name]
        link = links[name] = Link(name, codec, _transport(spec, place / "transport"), overlay)
        impairments = _impairments(spec, ends, place / "impair")
        for sender, receiver in (ends, ends[::-1]):
            with placed(place):
                sender.connect(name, receiver, codec, spec)
            sender.peers[receiver.name] = receiver
            sender.connections.append((name, receiver, codec, spec))
            link.ways.append(LinkDirection(link, sender, receiver, impairments[sender.name]))
    return links


@lru_cache(maxsize=16)
def _tuned(codecs: Codecs, *settings: tuple[str, str]) -> Codecs:
    """Building a codec costs as much as a short run, so the runs of a campaign share them."""
    return codecs.with_settings(dict(settings))


def _codec_between(one: AnyEquipment, other: AnyEquipment, place: Place) -> str:
    codec = one.speaks.get(other.type_name()) or other.speaks.get(one.type_name())
    if codec is None or one is other:
        first, second = (f"{each.name} ({each.type_name()})" for each in (one, other))
        raise place.error(f"{first} has nothing to say to {second}")
    return codec


def _transport(spec: LinkSpec, place: Place) -> str:
    if spec.transport.lower() in ("udp", "tcp", "mqtt"):
        return spec.transport.lower()
    if "://" not in spec.transport:
        raise place.error("must be udp, tcp, mqtt, or a URL such as udp://[::1]:0 or serial://COM3")
    from railnet.transports import parse_url

    with placed(place):
        parse_url(spec.transport)
    return spec.transport


def _impairments(spec: LinkSpec, ends: list[AnyEquipment], place: Place) -> dict[str, Impairment]:
    senders = {end.name: end for end in ends}
    if isinstance(spec.impair, str):
        with placed(place):
            return dict.fromkeys(senders, parse_impairment(spec.impair))
    impairments = dict.fromkeys(senders, parse_impairment(""))
    for key, text in spec.impair.items():
        sender = named(key, senders, "end of this link", place / key)
        with placed(place / key):
            impairments[sender.name] = parse_impairment(text)
    return impairments
