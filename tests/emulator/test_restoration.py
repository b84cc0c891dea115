"""The careful operator gives no command before its conditions hold."""

import pytest
from runs import Run

from railnet.emulator.restoration import is_safely_empty
from railnet.emulator.track import Stretch
from railnet.units import SECOND

LINE = "format: 1\nduration: 2min\ntracks: {line: {length: 2km, speed: 20m/s}}\n"
SECTION = """
devices:
  P: {type: counting-point, at: 500m}
  Q: {type: counting-point, at: 600m}
  E: {type: section-evaluator, sections: {S: [P, Q]}}
links: {a: {between: [P, E]}, b: {between: [Q, E]}}
"""
MBSAB = """
devices: {A: {type: mbsab-station, at: 500m}, B: {type: mbsab-station, at: 600m}}
links: {f: {between: [A, B]}}
"""
SAB = MBSAB.replace("mbsab", "sab")
TDS = """
devices:
  C:
    type: tds-counter
    id: 0x62
    points: {P: {at: 500m}, Q: {at: 600m}}
    sections: {S: [P, Q]}
  I: {type: tds-interlocking, id: 0x61}
links: {f: {between: [I, C]}}
"""
SIGNALS = """
devices: {S0: {type: block-signal, at: 500m}, S1: {type: block-signal, at: 1100m}}
links: {f: {between: [S0, S1]}}
"""


def with_train(devices, keys):
    """Its emergency brake is stronger than the service brake, which is the one that counts."""
    train = f"length: 20m, axles: 2, braking: 1m/s2, emergency_braking: 2m/s2, {keys}"
    return Run(f"{LINE}{devices}\ntrains: {{T: {{{train}}}}}")


def commands(run):
    return run.emulation.restoration()


@pytest.mark.parametrize("direction", ["up", "down"])
@pytest.mark.parametrize(("speed", "reach"), [(0, 0), (10, 50 + 20), (20, 200 + 40)])
def test_a_train_must_be_its_braking_distance_and_2_s_from_either_end(direction, speed, reach):
    keys = f"at: 1km, direction: {direction}, speed: {speed}m/s"
    world = with_train("devices: {}", keys).to("0s").emulation.world
    wheels = world.trains["T"].wheelbase

    def is_empty(low, high):
        return is_safely_empty(world, Stretch(wheels.track, low, high))

    low, high = wheels.low - reach, wheels.high + reach
    assert is_empty(0, low - 1) and is_empty(high + 1, 2000)
    assert not is_empty(0, low + 1)
    assert not is_empty(high - 1, 2000)


def test_every_train_counts():
    trains = "trains: {A: {at: 200m, waits: true}, B: {at: 900m, waits: true}}"
    world = Run(f"{LINE}devices: {{}}\n{trains}").to("0s").emulation.world
    for train in world.trains.values():
        assert not is_safely_empty(world, train.wheelbase)


@pytest.mark.parametrize(
    ("devices", "fault", "command"),
    [
        (SECTION, "E restart", "E restore S"),
        (MBSAB, "A restart", "A restore B"),
        (TDS, "C restart", "I force-clear fc-u S"),
    ],
    ids=["evaluator", "mbsab", "eulynx"],
)
def test_a_section_is_not_restored_until_a_train_that_leaves_it_has_stopped(
    devices, fault, command
):
    run = with_train(devices, "at: 590m, waits: true, max_speed: 10m/s, acceleration: 2m/s2")
    assert command not in commands(run.to("1s").do(fault).to("5s"))
    run.do("T go").wait("7s")
    assert run["T"]["rear"] > 610
    assert command not in commands(run)
    assert command in commands(run.do("T stop").wait("10s"))


def test_a_section_is_not_restored_while_a_counting_point_is_silent():
    run = Run(LINE + SECTION).to("1s").do("a cut", "E restart").to("3s")
    assert commands(run) == []
    assert commands(run.do("a mend").to("6s")) == ["E restore S"]


def test_an_interlocking_forces_nothing_clear_while_it_is_cut_off():
    run = Run(LINE + TDS).to("1s").do("f cut", "C restart").to("5s")
    assert commands(run) == []
    assert commands(run.do("f mend").to("10s")) == ["I force-clear fc-u S"]


def test_the_operator_starts_at_restore_from_and_looks_every_2_s():
    run = Run(f"{LINE}{SECTION}restore_from: 5s").to("1s").do("E restart").to("4999ms")
    assert (commands(run), run["E"]["sections"]) == (["E restore S"], {"S": "disturbed"})
    run.to("5500ms").do("E restart").to("10s")  # The counts have not settled by 7 s.
    assert [each.time for each in run.of_kind("restoration")] == [5 * SECOND, 9 * SECOND]


def test_with_no_restore_from_nothing_is_restored():
    run = Run(LINE + SECTION).to("1s").do("E restart").to("10s")
    assert (commands(run), run.of_kind("restoration")) == (["E restore S"], [])


def test_an_undetected_arrival_is_confirmed_only_with_the_line_empty_and_the_link_up():
    run = with_train(SAB, "at: 495m, to: 560m, acceleration: 2m/s2").do("B fail-detector")
    run.do("B give-consent").to("1s").do("A open-signal").to("15s")
    assert (run["T"]["arrived"], run["B"]["block"]) == (True, "departure-received")
    assert commands(run) == []
    assert commands(run.do("T go 640m", "f cut").to("32s")) == []
    assert commands(run.do("f mend").wait("1s")) == ["B emergency-arrival"]


def test_a_train_is_let_past_a_failed_signal_only_once_it_stands_there():
    run = with_train(SIGNALS, "at: 450m, acceleration: 2m/s2").do("S0 fail-track broken-rail")
    while run.wait("250ms")["T"]["speed"]:
        assert commands(run) == []
    assert commands(run) == ["S0 permit"]


def test_no_train_is_let_past_a_failed_signal_into_an_occupied_section():
    trains = "trains: {T: {at: 495m}, W: {at: 900m, waits: true}}"
    run = Run(LINE + SIGNALS + trains).do("S0 fail-lamp red").to("8s")
    assert (run["T"]["speed"], commands(run)) == (0, [])
