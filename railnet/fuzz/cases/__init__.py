"""Cases: what to send, worked out from a definition, a seed and a number."""

from railnet.fuzz.cases.generator import Case, Generator
from railnet.fuzz.cases.message import FuzzMessage
from railnet.fuzz.cases.sealing import Sealer
from railnet.fuzz.cases.template import checks_of

__all__ = ["Case", "FuzzMessage", "Generator", "Sealer", "checks_of"]
