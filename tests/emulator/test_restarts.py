"""Restarts of every device, the kinds of action, and restoration after faults."""

import os
from random import Random

import pytest
from runs import Run

from railnet.emulator import bundled_scenarios
from railnet.signalling import action_kind
from railnet.systems.axle import BlockDevice
from railnet.systems.tds import Interlocking

SEEDS = range(int(os.environ.get("RAILNET_RESTART_SEEDS", "1")))
COMMON = """
format: 1
duration: 1h
set: {sab.cycle: 200ms, sab.timeout: 900ms, axle.cycle: 400ms, axle.timeout: 1.3s}
tracks: {line: {length: 400m, speed: 72km/h}}
trains:
  T1: {at: 55m, length: 20m, axles: 4, acceleration: 2m/s2, braking: 2m/s2,
       emergency_braking: 3m/s2}
  T2: {at: 25m, length: 20m, axles: 4, acceleration: 2m/s2, braking: 2m/s2,
       emergency_braking: 3m/s2, enters: 12s}
"""
CABS = """
  c1: {type: carborne-controller, train: T1}
  c2: {type: carborne-controller, train: T2}
"""
LAYOUTS = {
    "sab": """
  A: {type: sab-station, at: 100m, operator: 300ms}
  B: {type: sab-station, at: 200m}
links: {f: {between: [A, B]}}""",
    "mbsab": """
  A: {type: mbsab-station, at: 100m, operator: 300ms}
  P: {type: block-post, at: 180m}
  B: {type: mbsab-station, at: 260m, operator: 300ms}
links: {f: {between: [A, P]}, g: {between: [P, B]}}""",
    "crossing": """
  P1: {type: counting-point, at: 70m}
  P2: {type: counting-point, at: 190m}
  P3: {type: counting-point, at: 210m}
  P4: {type: counting-point, at: 330m}
  X: {type: level-crossing, at: 200m, points: [P1, P2, P3, P4], warning_time: 4s}
links: {a: {between: [P1, X]}, b: {between: [P2, X]}, c: {between: [P3, X]},
        d: {between: [P4, X]}}""",
    "tds": """
  C: {type: tds-counter, points: {P1: {at: 100m}, P2: {at: 200m}}, sections: {S: [P1, P2]}}
  I: {type: tds-interlocking}
links: {f: {between: [C, I]}}""",
    "autoblock": """
  S1: {type: block-signal, at: 100m}
  S2: {type: block-signal, at: 200m}
  S3: {type: block-signal, at: 300m}
links: {f: {between: [S1, S2]}, g: {between: [S2, S3]}}""",
    "cbtc": CABS
    + """
  Z: {type: zone-controller, interlocking_signals: {S: {at: 300m}}}
links: {r1: {between: [c1, Z]}, r2: {between: [c2, Z]}}""",
    "cbtc-circuits": CABS
    + """
  W: {type: zone-controller, circuits: {C1: 100m, C2: 100m}}
  E: {type: zone-controller, from: 200m, circuits: {C3: 100m, C4: 100m}}
  ats: {type: ats}
links: {b: {between: [W, E]}, o: {between: [ats, W]}, p: {between: [ats, E]},
        w1: {between: [c1, W]}, w2: {between: [c2, W]},
        e1: {between: [c1, E]}, e2: {between: [c2, E]}}""",
}


def layout(name, **options):
    return Run(f"{COMMON}devices:{LAYOUTS[name]}", **options)


def restored(run):
    """Restore until the trains are through and nothing is left to restore."""
    emulation = run.emulation
    for _ in range(120):
        commands = run.wait("2s").emulation.restoration()
        if not commands and all(train.arrived_at for train in emulation.world.trains.values()):
            return run
        run.do(*commands)
    raise AssertionError(f"stuck: {emulation.state()}")


@pytest.mark.slow
@pytest.mark.parametrize("name", LAYOUTS)
@pytest.mark.parametrize("seed", SEEDS)
def test_restarts_cuts_and_buttons_are_safe_and_restoration_follows(name, seed):
    run, random = layout(name, seed=seed), Random(f"{name}{seed}")
    equipment = run.emulation.equipment
    buttons = [command for each in equipment.values() for command in each.buttons()]
    for _ in range(4):
        for _ in range(random.randrange(1, 5)):
            run.wait(f"{random.randrange(1000, 4000)}ms").do(*run.emulation.restoration())
        cut = f"{random.choice(run.emulation.ways).name} cut {random.randrange(1, 9)}s"
        run.wait(f"{random.randrange(2000)}ms").do(f"{random.choice(list(equipment))} restart")
        run.wait(f"{random.randrange(2000)}ms").do(random.choice([cut, *buttons[:1]]))
        run.do(*random.sample(buttons, min(len(buttons), 1)))
    assert [each.text for each in restored(run.wait("12s")).emulation.violations] == []
    assert "disturbed" not in str(run.emulation.state())


def test_every_bundled_device_can_restart():
    for name in bundled_scenarios():
        run = Run(name)
        for device, equipment in run.emulation.equipment.items():
            assert action_kind(equipment.actions()["restart"]) == "fault"
            assert run.do(f"{device} restart").of_kind("restart", device)


def test_a_device_with_no_restart_of_its_own_is_built_again(monkeypatch):
    monkeypatch.delattr(Interlocking, "restart")
    run = layout("tds").do("T1 stop").to("3s")
    assert run["I"]["sections"] == {"S": "vacant"}
    assert run.do("I restart")["I"]["sections"] == {"S": "disturbed"}
    assert run.wait("8s")["I"]["sections"] == {"S": "vacant"}


def test_ordinary_buttons_are_neither_sealed_nor_faults():
    found = {name: layout(name).emulation.equipment.values() for name in LAYOUTS}
    words = {n: {c.split()[1] for e in each for c in e.buttons()} for n, each in found.items()}
    assert words == {
        "sab": {"give-consent", "open-signal", "confirm-arrival", "call"},
        "mbsab": {"give-consent", "cancel-consent", "open-signal"},
        "crossing": set(),
        "tds": {"update-filling-level"},
        "autoblock": set(),
        "cbtc": {"clear-signal", "close-signal"},
        "cbtc-circuits": {"grant-authority", "cancel-authority", "acknowledge"},
    }


def test_a_careful_operator_restores_no_section_with_a_train_in_it():
    run = layout("tds").do("T1 go 150m").to("11s").do("C restart").wait("6s")
    assert (run["I"]["sections"]["S"], run.emulation.restoration()) == ("disturbed", [])


def test_a_train_is_let_past_a_failed_block_signal():
    run = restored(layout("autoblock").do("S2 fail-track"))
    assert ([e.data["train"] for e in run.of_kind("permit")], run.broken) == (["T1", "T2"], set())


def test_a_block_signal_restarts_at_stop():
    run = layout("autoblock").do("T1 stop").to("5s")
    aspects = [run["S3"]["aspect"], run.do("S3 restart")["S3"]["aspect"]]
    assert [*aspects, run.wait("2s")["S3"]["aspect"]] == ["green", "red", "green"]


def one_consent_and_a_train_unseen(*faults):
    devices = "{A: {type: mbsab-station, at: 60m}, B: {type: mbsab-station, at: 100m}}"
    run = Run(f"{COMMON}devices: {devices}\nlinks: {{f: {{between: [A, B]}}}}")
    run.do("T2 stop").to("2s").do("B give-consent").to("3s").do("A open-signal")
    while run["T1"]["position"] < 60:
        run.wait("50ms")
    run.do(faults[0]).wait("12s").do(*faults[1:]).wait("4s")
    return run.do("A restore", "B restore", "T2 go").wait("10s")


@pytest.mark.parametrize(
    "faults", [["A restart"], ["A fail-sensor", "A repair"], ["A miss-axles 4"]], ids=str
)
def test_one_mbsab_consent_lets_one_train_go(faults):
    run = one_consent_and_a_train_unseen(*faults)
    assert run["T1"]["rear"] > 100 and run["T2"]["position"] < 60
    assert (run["A"]["block"], run["B"]["block"]) == ("free", "free")
    # Axles that are missed unnoticed leave the line clear until the far end counts them.
    assert not run.broken or faults == ["A miss-axles 4"]


def test_without_that_the_signal_clears_on_a_used_consent(monkeypatch):
    monkeypatch.setattr(BlockDevice, "use_up_departure", lambda *_: None)
    run = one_consent_and_a_train_unseen("A fail-sensor", "A repair")
    assert run.broken == {"departure-needs-consent"}
