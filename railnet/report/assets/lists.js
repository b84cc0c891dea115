// The findings, and the events of a run.

const SEVERITIES = { error: "✖ error", warning: "▲ warning", info: "info" };
const severity = (name) => html("span", { class: name }, SEVERITIES[name]);

function findingRow(finding, rules) {
  const way = data.ways[finding.way];
  const open = () => showBytes(finding, `${finding.rule}: ${finding.text}`);
  return [
    linkButton(figure(finding.frame), open),
    data.timed && finding.time != null ? linkButton(when(finding.time), () => showMoment(finding.time, "ladder")) : "",
    severity(rules.get(finding.rule).severity),
    finding.rule,
    way ? html("span", { title: way.link }, wayName(way)) : "",
    finding.text,
    linkButton("bytes", open),
  ];
}

function findingsSection() {
  const { rules, findings } = data.check;
  const about = data.isRun && remark("The findings of railnet check on the capture alone. On an impaired link, findings are expected and do not fail the run.");
  if (!rules.length) return section("findings", "Findings", remark("None."));
  const byName = new Map(rules.map((rule) => [rule.name, rule]));
  const listed = (rule) => findings.filter((finding) => finding.rule === rule.name).length;
  const list = painted({ class: "scroll" }, () => {
    const shown = findings.filter((each) => (!chosen.value || each.rule === chosen.value) && (each.time == null || inView(each.time)));
    const columns = [["Frame", "number"], [data.timed ? "Time" : "", "number"], ["Severity", "tight"], ["Rule", "tight"], ["Direction"], ["Finding"], ["", "tight"]];
    return shown.length ? table(columns, shown.map((each) => findingRow(each, byName))) : remark("None listed in this time.");
  });
  const chosen = choice("All rules", rules.map((rule) => [rule.name, rule.name]), () => list.repaint());
  const choose = (rule) => () => ((chosen.value = rule.name), list.repaint());
  const totals = rules.map((rule) => [
    linkButton(rule.name, choose(rule)), severity(rule.severity), rule.threat ?? "-", figure(rule.count),
    listed(rule) < rule.count ? `first ${listed(rule)}` : "all", rule.meaning,
  ]);
  const columns = [["Rule", "tight"], ["Severity", "tight"], ["EN 50159 threat"], ["Count", "number"], ["Listed", "tight"], ["Meaning"]];
  section("findings", "Findings", about, html("div", { class: "wide" }, table(columns, totals)), html("div", { class: "controls" }, chosen), list);
}

function eventsSection() {
  const row = ({ time, source, kind, text: words }) => [
    linkButton(when(time), () => showMoment(time, "diagram")),
    source,
    kind === "violation" ? html("span", { class: "bad" }, `✖ VIOLATED: ${words}`) : kind === "say" ? html("b", {}, words) : words,
  ];
  const columns = [["Time", "number"], ["Source", "tight"], ["Event"]];
  section("account", "Events",
    data.untold > 0 && note(`${counted(data.untold, "later event")} left out to keep this file small; events.jsonl has them all.`),
    painted({ class: "scroll" }, () => table(columns, data.account.filter((event) => inView(event.time)).map(row))));
}
