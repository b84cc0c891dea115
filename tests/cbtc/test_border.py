"""Two zones: west has C1 to C4, east C5 to C7, and their border is at 240 m."""

import pytest


@pytest.mark.slow
@pytest.mark.parametrize("circuits", [True, False])
@pytest.mark.parametrize(
    ("train", "last"), [({"at": "150m"}, "east"), ({"at": "330m", "direction": "down"}, "west")]
)
def test_hand_over_does_not_slow_the_train(line, circuits, train, last):
    run = line({"T1": train}, zones=2, circuits=circuits).until(f"cab1.zone == {last}")
    assert round(run["T1"]["speed"] * 3.6) == 60
    assert (run.wait("4s").brakes, run.failed, len(run.of_kind("hand-over"))) == ([], {}, 1)


@pytest.mark.parametrize("link", ["border", "radio1-east"])
def test_authority_ends_at_the_border_unless_the_next_zone_accepts(line, link):
    run = line({"T1": {"at": "200m"}}, zones=2).do(f"{link} cut").to("8s")
    assert (run["cab1"]["limit"], run["cab1"]["display"]["authority"]) == (230, "zone-border")
    run.do(f"{link} mend").until("cab1.zone == east")


def test_a_train_that_only_the_old_zone_stops_hearing_is_not_lost(line):
    run = line({"T1": {"at": "220m", "max_speed": "20km/h"}}, zones=2).until("cab1.zone == east")
    run.do("radio1-west cut").until("T1.rear > 270m")
    assert (run.failed, run.brakes) == ({}, [])


def test_a_train_in_the_next_zone_limits_the_authority(line):
    run = line({"T1": {"at": "100m"}, "U": {"at": "340m", "waits": True}}, zones=2).to("4s")
    assert (run["cab1"]["zone"], run["cab1"]["limit"]) == ("west", 290)


def test_a_border_circuit_is_arb_only_on_the_word_of_the_next_zone(line):
    run = line({"T1": {"at": "100m", "waits": True}}, zones=2).to("3s")
    run.do("border cut 2s", "west fail C4 arb").wait("1.5s")
    assert (run.failed, run["cab1"]["limit"]) == ({}, 170)
    assert run.wait("1.5s").failed == {"C4": "arb"}


def test_without_that_word_it_is_taken_for_a_train(line):
    run = line({}, zones=2).to("3s").do("border cut", "east fail C5 arb").wait("5s")
    assert (run.failed, run.circuit("C5")["train"]) == ({}, True)


def test_a_train_lost_at_the_border_tags_circuits_in_both_zones(line):
    run = line({"U": {"at": "230m", "max_speed": "25km/h"}}, zones=2).do("east fail C5 nrb")
    run.until("U.position > 320m")
    assert run.failed == {"C3": "nrb", "C4": "nrb", "C5": "nrb"}
    assert run.circuit("C6")["train"]


@pytest.mark.slow
def test_a_restriction_follows_the_rear_across_the_border(line):
    options = {"arb_operation": "automatic", "restricted_authority": False, "arb_speed": "20km/h"}
    run = line({"T1": {"at": "150m", "waits": True}}, zones=2, **options).to("8s")
    run.do("west fail C4 arb").wait("2s").do("T1 go").until("T1.rear > 235m")
    assert (run["cab1"]["zone"], round(run["T1"]["speed"] * 3.6)) == ("east", 20)
