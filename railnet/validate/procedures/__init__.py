"""Rules on what telegrams say, one module a codec."""

from railnet.systems.axle.rules import AxleProcedure
from railnet.systems.cbtc.rules import CbtcProcedure
from railnet.systems.sab.rules import SabProcedure
from railnet.validate.procedures.base import Procedure

PROCEDURES: dict[str, type[Procedure]] = {
    "sab": SabProcedure,
    "axle": AxleProcedure,
    "cbtc": CbtcProcedure,
}

__all__ = ["PROCEDURES", "Procedure"]
