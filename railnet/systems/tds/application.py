"""SCI runs inside RaSTA, and the interlocking starts it up."""

from railnet.links.application import ApplicationEnd, CarriedApplication

_INTERLOCKING = ApplicationEnd(
    fields={"protocol": "tds", "sender": "IXL01", "receiver": "TDS01"},
    start_up=["version-check version=$version", "initialisation-request"],
    shut_down=["close reason=normal"],
    started="initialisation-complete",
    probe="version-check",
)
_ELEMENT = ApplicationEnd(
    fields={"protocol": "tds", "sender": "TDS01", "receiver": "IXL01"},
    start_up=[
        "version-answer result=match version=$version",
        "initialisation-start",
        "initialisation-complete",
    ],
    shut_down=[],
    started="initialisation-request",
    probe=None,
)


class SciApplication(CarriedApplication):
    """EULYNX SCI, with the names that the scenario eulynx-tds uses."""

    codec, carrier = "sci", "rasta"

    @classmethod
    def end(cls, *, is_client: bool) -> ApplicationEnd:
        return _INTERLOCKING if is_client else _ELEMENT


APPLICATIONS = [SciApplication]
