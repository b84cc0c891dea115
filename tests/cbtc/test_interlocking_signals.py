import pytest

from railnet.errors import RailnetError

SIGNAL = {"interlocking_signals": {"S": {"at": "130m"}}}


def test_a_signal_at_stop_ends_the_authority_and_shows_on_the_display(line):
    run = line({"T1": {"at": "50m"}}, circuits=False, zone=SIGNAL).to("14s")
    assert (run["cab1"]["display"]["authority"], run["cab1"]["limit"]) == ("signal-at-stop", 120)
    assert (run["T1"]["speed"], 110 < run["T1"]["position"] < 120) == (0, True)
    assert not run.do("zone clear-signal S").until("T1.position > 140m").broken


def test_it_stops_an_unequipped_train_and_returns_to_stop_on_a_restart(line):
    run = line({"U": {"at": "100m"}}, circuits=False, zone=SIGNAL)
    run.do("zone clear-signal S", "zone restart").to("12s")
    assert (run["zone"]["signals"]["S"], round(run["U"]["position"])) == ("red", 128)


def test_it_does_not_hold_a_train_in_the_other_direction(line):
    run = line({"T1": {"at": "200m", "direction": "down"}}, circuits=False, zone=SIGNAL)
    assert run.to("2s")["cab1"]["display"]["authority"] == "exit"


@pytest.mark.parametrize(
    ("signals", "message"),
    [({"S": {"at": "500m"}}, "inside the zone"), ({"C2-up": {"at": "70m"}}, "circuit's own")],
)
def test_a_signal_that_cannot_work_is_refused(line, signals, message):
    with pytest.raises(RailnetError, match=message):
        line({}, zone={"interlocking_signals": signals})
