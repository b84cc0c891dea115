import pytest

from railnet.capture.addresses import host_of


@pytest.mark.parametrize(
    ("address", "host"), [("10.0.0.1:5000", "10.0.0.1"), ("[fd00::1]:5000", "[fd00::1]")]
)
def test_the_port_is_left_out(address, host):
    assert host_of(address) == host


@pytest.mark.parametrize("address", ["10.0.0.1", "fd00::1", "::1", "[fd00::1]", "local", ""])
def test_an_address_with_no_port_is_its_own_host(address):
    assert host_of(address) == address
