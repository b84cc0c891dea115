import pytest

from railnet.emulator import bundled_scenarios
from railnet.panel.frames import frame, layout
from railnet.panel.history import SORTS
from railnet.units import SECOND


def marks(session, kind):
    return [mark for mark in frame(session, "", "", ())["marks"] if mark["kind"] == kind]


@pytest.mark.slow
@pytest.mark.parametrize("name", bundled_scenarios())
def test_every_subject_has_a_view_and_every_button_spells_a_command(session, name):
    shown = session(name, to="3s", manual=True)
    for subject in layout(shown)["subjects"]:
        assert frame(shown, subject["name"], "", SORTS)["details"]
        for button in subject["buttons"]:
            words = [
                field["value"] or (field["choices"] or [field["example"]])[-1]
                for field in button["fields"]
            ]
            shown.command(" ".join([subject["name"], button["action"], *words]))
        shown.emulation.advance(shown.emulation.now + SECOND // 10)
        assert frame(shown, subject["name"], "", SORTS)["details"]


def test_a_section_with_a_turnout_is_drawn_on_each_of_its_tracks(session):
    strips = marks(session("station-sections"), "section")
    where = {(s["name"], s["track"]): (s["low"], s["high"]) for s in strips}
    assert where == {
        ("approach", "main"): (200, 350),
        ("turnout", "main"): (350, 430),
        ("turnout", "loop"): (370, 430),
        ("track1", "main"): (430, 650),
        ("track2", "loop"): (430, 650),
    }


def test_sections_show_belief_and_trains_the_truth(session):
    hidden = session("abs-line", to="5s", manual=True)
    hidden.command("S9 lose-shunt")
    hidden.emulation.advance(15 * SECOND)
    section = marks(hidden, "section")[0]
    assert (section["name"], section["look"]) == ("S9", "clear")
    assert section["low"] < marks(hidden, "train")[0]["front"] < section["high"]


def test_an_authority_ends_behind_the_train_ahead_and_goes_with_the_radio(session):
    radio = session("cbtc-radio", to="5s", manual=True)
    leader, follower = marks(radio, "train")
    assert follower["front"] < marks(radio, "authority")[1]["limit"] < leader["rear"]
    radio.command("radio2 cut")
    radio.emulation.advance(10 * SECOND)
    assert marks(radio, "authority")[1]["limit"] is None


def test_repeats_do_not_push_out_changes_and_an_outage_is_one_row(session):
    cut = session("sab-fibre", to="1s", manual=True)
    for command in ("fibre impair none", "east give-consent"):
        cut.command(command)
    cut.emulation.advance(10 * SECOND)
    assert frame(cut, "", "", ["change"])["telegrams"][0]["message"] == "consent"
    cut.command("fibre.east cut")
    cut.emulation.advance(11 * SECOND)
    shown = frame(cut, "", "fibre", ["fault"])
    lost = [row["verdict"] for row in shown["telegrams"] if "outage" in row["verdict"]]
    assert lost == ["lost: outage, 50 in a row"]
    assert shown["troubles"] == {"fibre": "cut one way"}


def test_rasta_heartbeats_are_repeats(session):
    quiet = session("eulynx-tds", to="5s", manual=True)
    latest = frame(quiet, "", "channel1", ["repeat"])["telegrams"][:5]
    assert [(row["link"], row["message"]) for row in latest] == [("channel1", "heartbeat")] * 5
