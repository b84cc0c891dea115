"""How track circuits are shown."""

from collections.abc import Iterator
from typing import Any

from railnet.emulator.details import Table
from railnet.emulator.symbols import SectionSymbol
from railnet.emulator.track import Stretch
from railnet.systems.cbtc import Circuit


def circuit_symbol(circuit: Circuit, stretch: Stretch) -> SectionSymbol:
    status = circuit.status.replace("arb", "ARB").replace("nrb", "NRB").replace("-", " ")
    words = {
        status: circuit.failed,
        "occupied" if circuit.occupied else "vacant": True,
        "car presumed": circuit.car,
        "unequipped": circuit.has_train,
        "restricted authority": circuit.restricted_authority,
    }
    name, note = circuit.name, ", ".join(word for word, holds in words.items() if holds)
    return SectionSymbol(
        name, circuit.indication, [stretch], row="circuits", note=note, event=("circuit", name)
    )


def circuit_table(circuits: dict[str, dict[str, Any]]) -> Iterator[Table]:
    """From `circuits` in a device's state; no table if there are none."""
    rows = []
    for name, each in circuits.items():
        flags = [k.replace("_", " ") for k, v in each.items() if v is True and k != "occupied"]
        rows.append(
            [name, each["status"], "occupied" if each["occupied"] else "vacant", ", ".join(flags)]
        )
    if rows:
        yield Table("", ["circuit", "status", "reports", "marked"], rows)
