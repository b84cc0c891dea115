import socket


def free_port(kind):
    """A loopback port that was free a moment ago, for SOCK_STREAM or SOCK_DGRAM."""
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
