import pytest
from runs import Run

from railnet.errors import RailnetError

LINE = """
format: 1
duration: 5s
tracks: {line: {length: 200km}}
devices: {west: {type: sab-station, at: 0m, %s}, east: {type: sab-station, %s}}
links: {f: {between: [west, east]}}
"""


@pytest.mark.parametrize(
    ("keys", "margin", "note"),
    [
        (("", "at: 20km"), 17.25, None),
        (("", "at: 40km"), 11.5, "rated for 35 km"),
        (("", "at: 80km"), 0, "rated for 35 km"),
        (("", "at: 88km"), 0, "repeaters are assumed"),
        (("fibre: 88km", "at: 1km"), -2.3, "no telegram gets through"),
    ],
)
def test_the_budget_of_23_db_reaches_80_km(keys, margin, note):
    run = Run(LINE % keys).to("200ms")
    assert (run["east"]["optical_margin"], run["f"]["up"]) == (margin, margin >= 0)
    assert [note in each.text for each in run.of_kind("fibre")] == [True] * bool(note)


def test_added_loss_beyond_the_margin_is_silence():
    run = Run(LINE % ("", "at: 20km")).do("east give-consent", "west attenuate 17").to("300ms")
    assert run["west"]["output"] == "consent"
    assert run.do("west attenuate 17.5").wait("200ms")["west"]["output"] == "idle"
    assert run.do("west repair").wait("1s")["west"]["output"] == "consent"


def test_one_fibre_has_one_length():
    with pytest.raises(RailnetError, match="differs from the fibre of east"):
        Run(LINE % ("fibre: 2km", "at: 1km, fibre: 3km"))
