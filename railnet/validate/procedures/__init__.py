"""Rules on what telegrams say, one module a codec."""

from railnet.validate.procedures.axle import AxleProcedure
from railnet.validate.procedures.base import Procedure
from railnet.validate.procedures.cbtc import CbtcProcedure
from railnet.validate.procedures.sab import SabProcedure

PROCEDURES: dict[str, type[Procedure]] = {
    "sab": SabProcedure,
    "axle": AxleProcedure,
    "cbtc": CbtcProcedure,
}

__all__ = ["PROCEDURES", "Procedure"]
