"""A failure that the search with random faults found."""

import pytest
from runs import Run

ARB_AT_A_SILENT_BORDER = """
format: 1
duration: 70s
until: T1.arrived
set: {cbtc.cycle: 1s, cbtc.timeout: 4s}
tracks: {line: {length: 320m, speed: 54km/h}}
trains: {T1: {at: 125m, length: 12m, axles: 2}}
devices:
  west: {type: zone-controller, to: 160m, circuits: {C0: 80m, C1: 80m}}
  east: {type: zone-controller, from: 160m, circuits: {C2: 80m, C3: 80m}}
  ats: {type: ats}
  cab: {type: carborne-controller, train: T1, driver: 1s}
links:
  border: {between: [west, east]}
  o1: {between: [ats, west]}
  o2: {between: [ats, east]}
  r1: {between: [cab, west]}
  r2: {between: [cab, east]}
timeline:
  - {at: 1133ms, do: east restart}
  - {at: 3s, do: east fail C2 arb}
restore_from: 12s
expect: [finally: T1.arrived]
"""


@pytest.mark.slow
def test_an_arb_that_is_taken_for_a_train_is_declared_failed_and_swept():
    run = Run(ARB_AT_A_SILENT_BORDER).to("11s")
    assert run["east"]["circuits"]["C2"]["train"]
    assert run.finish().emulation.passed
    assert run.of_kind("restoration")[0].text == "restoration: ats declare-failed C2"
