from railnet.links.application import CarriedApplication
from railnet.links.protocol import LinkProtocol
from railnet.registry import Registry


def test_a_registry_looks_in_each_of_its_patterns():
    patterns = "links.*.protocol systems.*.application"
    protocols = Registry(LinkProtocol, patterns, "LINK_PROTOCOLS", lambda each: [each.name])
    applications = Registry(CarriedApplication, patterns, "APPLICATIONS", lambda each: [each.codec])
    assert "rasta" in protocols and "sci" in applications
