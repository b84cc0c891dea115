"""The reasons for which a frame gives no datagram."""

UNWRAP = "capture where the traffic is not wrapped in it"
DECRYPT = "capture on its plain side, or decrypt the capture first"
SNAP_LENGTH = "capture again with no snap length (tcpdump -s 0)"


class SkipError(Exception):
    """The frame carries no datagram. With a `remedy`, it may hold telegrams all the same."""

    def __init__(self, reason: str, remedy: str | None = None) -> None:
        self.reason, self.remedy = reason, remedy


def unopened(layer: str) -> SkipError:
    return SkipError(f"{layer}, which is not opened", UNWRAP)


def encrypted(layer: str) -> SkipError:
    return SkipError(f"encrypted {layer}", DECRYPT)
