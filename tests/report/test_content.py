"""The page's figures, held against the emulator's own."""

import json
from bisect import bisect_right

import pytest
from matrix import sampled

from railnet.emulator import Emulation, Scenario
from railnet.emulator.places import places
from railnet.report import outages, time_distance, write_report
from railnet.units import SECOND
from railnet.validate import check_capture


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def front_at(train, time):
    index = bisect_right([sample[0] for sample in train["samples"]], time)
    (start, one, _), (end, other, _) = train["samples"][index - 1 : index + 1]
    return one + (other - one) * (time - start) / (end - start)


DRAWN = ["abs-line", "block-post", "cbtc-nrb", "demo", "eulynx-tds", "level-crossing"]


@pytest.mark.parametrize("name", sampled(DRAWN, "abs-line", "demo", "eulynx-tds"))
def test_the_diagram_shows_what_the_emulator_held(name, drawn, bundled_run):
    summary, data = summary_of(bundled_run(name)), drawn(bundled_run(name))
    assert (data["verdict"], data["notes"]) == ("PASSED", [])
    counts = [(way["lost"], way["damaged"]) for way in data["ways"]]
    assert counts == [(way["lost"], way["corrupted"]) for way in summary["links"]]

    emulation = Emulation(Scenario.load(name))
    trains = {train["name"]: train for train in data["journey"]["trains"]}
    for time in range(3, min(summary["duration_ns"] // SECOND, 50), 4):
        emulation.advance(time * SECOND)
        for train in emulation.world.present:
            assert front_at(trains[train.name], time) == pytest.approx(train.front, abs=1)
        live = places(emulation.equipment.values())
        for now, each in zip(live, data["journey"]["places"], strict=True):
            shown = [state for since, state in each["states"] if since <= time][-1]
            assert shown == now["state"], (time, now)


def test_every_train_is_named_and_no_words_overlap(visit, bundled_run, tmp_path):
    for name in ("demo", "cbtc-nrb"):
        trains = summary_of(bundled_run(name))["trains"]
        page = visit(write_report(bundled_run(name), tmp_path / f"{name}.html").path)
        assert set(page.locator(".train-name").all_text_contents()) == set(trains)
        assert page.evaluate(OVERLAPS) == []


OVERLAPS = """() => [...document.querySelectorAll(".plot")].flatMap((plot) => {
  const words = [...plot.querySelectorAll("text")]
    .map((each) => [each.lastChild.data, each.getBBox()]);
  const shared = (a, b, start, size) =>
    Math.min(a[start] + a[size], b[start] + b[size]) - Math.max(a[start], b[start]);
  return words.flatMap(([one, a], index) => words.slice(0, index)
    .filter(([, b]) => shared(a, b, "x", "width") > 4 && shared(a, b, "y", "height") > 5)
    .map(([other]) => [one, other]));
})"""


def test_a_cut_is_drawn_on_its_own_direction(recorded, drawn):
    data = drawn(recorded)
    (cut,) = [each for each in data["journey"]["outages"] if each["cut"]]
    assert (cut["way"], cut["cut"], cut["tracks"]) == ("west → east", [[10, 12]], ["line"])
    ((start, end),) = cut["down"]
    assert 10 < start < 10.2 and 12 < end < 12.2
    (burst,) = [row for row in data["ladder"]["rows"] if "outage" in row.get("remark", "")]
    assert (burst["kind"], burst["repeats"] + 1) == ("lost", 100)
    assert [way["delay"] for way in data["ways"]] == [[7, 7, 7]] * 2


def test_a_dead_link_is_one_outage(run_line, drawn):
    data = drawn(run_line(impair="outage"))
    assert [(way["arrived"], way["lost"]) for way in data["ways"]] == [(0, 1500)] * 2
    assert [each["down"] for each in data["journey"]["outages"]] == [[[0, 30]]] * 2
    assert data["journey"]["outages"][1]["cut"] == [pytest.approx([0, 30], abs=0.03)]


@pytest.mark.slow
@pytest.mark.parametrize("pcap", [False, True])
def test_a_damaged_telegram_is_paired_with_what_was_sent(run_line, drawn, pcap):
    folder = run_line(pcap=pcap)
    data = drawn(folder)
    rows = [row for row in data["ladder"]["rows"] if row["kind"] == "damaged"]
    assert len(rows) == sum(way["corrupted"] for way in summary_of(folder)["links"]) > 10
    for row in rows:
        telegram = data["telegrams"][row["exhibit"]]
        assert (int(telegram["hex"], 16) ^ int(telegram["sent"], 16)).bit_count() == 1
        assert "rejected: bad-" in row["remark"]


@pytest.mark.slow
def test_a_capture_alone_gives_the_same_loss(recorded, drawn):
    data, check = drawn(recorded / "capture.pcapng"), check_capture(recorded / "capture.pcapng")
    assert (data["verdict"], "journey" in data) == ("FAILED", False)
    inferred = sorted((way["lost"], way["damaged"]) for way in data["ways"])
    true = sorted((way["lost"], way["corrupted"]) for way in summary_of(recorded)["links"])
    for one, other in zip(inferred, true, strict=True):
        assert one == pytest.approx(other, abs=1)  # The last telegram leaves no gap.
    assert {rule["name"]: rule["count"] for rule in data["check"]["rules"]} == check.rules
    for finding in data["check"]["findings"]:
        assert data["telegrams"][finding["exhibit"]]["frame"] == finding["frame"]
    assert drawn(recorded / "sent.pcapng")["verdict"] == "PASSED"


def test_captures_of_another_rasta_stack(foreign_captures, drawn):
    data = drawn(foreign_captures / "rasta/retransmit.pcap")
    assert sorted(way["lost"] for way in data["ways"]) == [0, 0, 2, 2]
    (request,) = [row for row in data["ladder"]["rows"] if "retransmission-request" in row["name"]]
    assert (request["kind"], len(request["channels"])) == ("fault", 1)
    empty = drawn(foreign_captures / "pcapng/test002.pcapng")
    assert (empty["verdict"], empty["notes"]) == ("FAILED", ["no telegram was recognised"])


@pytest.mark.long
def test_a_flood_of_faults_is_counted_but_does_not_grow_the_file(run_line, drawn):
    folder = run_line({"30s": "100s"}, impair="loss 25% corrupt 25% duplicate 20%")
    data = drawn(folder)
    assert data["size"] < 900_000
    assert min(data["ladder"]["leftOut"][kind] for kind in ("lost", "damaged", "fault")) > 300
    for way, true in zip(data["ways"], summary_of(folder)["links"], strict=True):
        assert sum(row[2] for row in way["bins"]) == true["lost"]
        assert len(way["bins"]) <= 400


def test_a_diagram_that_runs_out_of_room_says_where(recorded, drawn, monkeypatch):
    monkeypatch.setattr(time_distance, "_ROOM", dict.fromkeys(time_distance._ROOM, 100))
    monkeypatch.setattr(outages, "_ROOM", 1)
    shown = drawn(recorded)["journey"]
    parts = [note.partition(" are drawn up to ")[0] for note in shown["notes"]]
    assert sorted(parts) == ["The aspects and sections", "The outages", "The trains"]
    assert max(shown["statesUntil"], shown["trains"][0]["samples"][-1][0]) < 10
