"""The page in Chromium. `visit` fails a test on any script error or request to the network."""

import json
import re

from railnet.emulator import Scenario, bundled_scenarios, run
from railnet.report import write_report


def window(page):
    return [float(page.get_by_label(name, exact=True).input_value()) for name in ("From", "To")]


def test_a_finding_and_a_ladder_row_lead_to_the_bytes(folder, visit):
    page = visit(write_report(folder).path)
    page.get_by_label("All rules").select_option("bad-code")
    row = page.locator("#findings .scroll tbody tr").first
    frame = row.locator("td").first.inner_text()
    row.get_by_text("bytes", exact=True).click()
    dialog = page.get_by_role("dialog")
    assert dialog.locator("h2").inner_text().startswith(f"Frame {frame}: sab")
    assert dialog.locator(".dump mark").count() == 1
    assert "was sent as 0x" in dialog.inner_text()
    assert "code" in dialog.locator("tr.marked").last.inner_text()
    page.keyboard.press("Escape")

    page.locator("#ladder .row.lost").first.press("Enter")
    assert "of what was sent" in dialog.locator("h2").inner_text()


def test_dragging_zooms_every_part_and_the_boxes_filter_the_ladder(folder, visit):
    page = visit(write_report(folder).path)
    area = page.locator("#diagram rect.frame").first.bounding_box()
    page.mouse.move(area["x"] + area["width"] * 0.3, area["y"] + 20)
    page.mouse.down()
    page.mouse.move(area["x"] + area["width"] * 0.5, area["y"] + 20)
    page.mouse.up()
    assert [round(time) for time in window(page)] == [9, 15]
    times = page.locator("#account td:first-child").all_inner_texts()
    assert times and all(8.9 < float(time.split()[0]) < 15.1 for time in times)
    assert page.locator("#ladder .row.lost").count() > 0
    page.get_by_label("✕ lost").uncheck()
    assert page.locator("#ladder .row.lost").count() == 0
    page.get_by_role("button", name="All", exact=True).click()
    assert window(page) == [0, 30]


def test_a_violation_leads_to_its_moment_and_aspects_differ_without_colour(tmp_path, visit):
    text = bundled_scenarios()["abs-line"].read_text(encoding="utf-8")
    text = re.sub("\nduration: .*", "\nduration: 65s", text)
    text = text.replace("\ntimeline:", "\ntimeline:\n  - {at: 60s, do: S5 lose-shunt}")
    time = run(Scenario.parse(text), out=tmp_path).summary["violations"][0]["time_ns"] / 1e9
    path = write_report(tmp_path).path
    page = visit(path)
    patterns = page.locator("#diagram .plot line[class^=aspect]").evaluate_all(
        "(all) => all.map((each) => [each.classList[0], getComputedStyle(each).strokeDasharray])"
    )
    assert len(set(dict(patterns).values())) == len(dict(patterns)) == 4
    assert set(page.locator(".aspect-name").all_text_contents()) == set("RYGD")
    page.locator("#verdict a").first.click()
    start, end = window(page)
    assert start < time < end < start + 20
    assert "no-less-restrictive-aspect" in page.locator(".violation-name").first.text_content()

    (tmp_path / "summary.json").unlink()
    plain = visit(write_report(tmp_path).path, java_script_enabled=False)
    assert "FAILED" in plain.locator("h1").inner_text()
    assert "S5 still shows green" in plain.locator("#verdict").inner_text()


def test_text_stays_text(folder, visit):
    markup = "</script><!--<img src=x>$data"
    for name in ("summary.json", "events.jsonl"):
        text = (folder / name).read_text()
        for word in ("west", "T1", "rough", '"line'):
            text = text.replace(word, word + json.dumps(markup)[1:-1])
        (folder / name).write_text(text)
    page = visit(write_report(folder).path)
    assert page.locator("img").count() == 0
    for part in ("#verdict", "#diagram", "#links", "#account"):
        assert markup in page.locator(part).text_content()


def test_a_hex_log_and_a_file_with_no_telegram(cli, tmp_path, visit):
    (tmp_path / "words.txt").write_text("00\n17\n17\n4b\n2b\n")
    assert "no times" in cli("report", "words.txt", "--codec", "sab-word").err
    page = visit(tmp_path / "words-report.html")
    assert page.locator("#findings .scroll td").first.inner_text() == "4"
    assert "consent" in page.locator("#ladder .scroll").text_content()

    (tmp_path / "other.txt").write_text("0102030405\n")
    assert "no telegram was recognised" in cli("report", "other.txt").err
    assert "no telegram fails" in visit(tmp_path / "other-report.html").inner_text("#verdict")
