// The lists of telegrams and events, and the verdict so far.

import { h } from "./dom.js";

const SIGNS = { accepted: "✓", lost: "∅", rejected: "✕" };
const cell = (words, style = null) => h("td", { class: style, title: words }, words);

export function telegrams(rows) {
  if (!rows.length) return h("p", { class: "quiet" }, "None so far.");
  return h("table", {}, h("tbody", {}, rows.map((row, index) =>
    h("tr", { class: row.fate, tabindex: 0, "data-telegram": index },
      cell(row.time, "time"),
      cell(row.link, "quiet"),
      cell(row.way),
      cell(`${SIGNS[row.fate]} ${row.verdict}`, "fate"),
      h("td", { class: "content", title: row.note || row.content },
        h("b", {}, row.message), " ", row.note ? `(${row.note}) ` : "", row.content)))));
}

export function events(lines) {
  return h("table", {}, h("tbody", {}, lines.map(([, time, source, kind, words]) =>
    h("tr", { "data-kind": kind },
      cell(time, "time"), cell(source),
      h("td", { class: "told" }, kind === "violation" ? `VIOLATED: ${words}` : words)))));
}

export function violations({ violations: kept, violation_count: count }) {
  const [time, invariant, words] = kept.at(-1);
  return [
    h("b", {}, `⚠ INVARIANT BROKEN: ${invariant}`), ` at ${time} s, ${words}`,
    count > 1 && ` (${count} in all, the first at ${kept[0][0]} s)`,
  ];
}

export function verdict({ finished, passed, violation_count: count }) {
  if (finished) return passed ? ["good", "✓ Ended: PASSED"] : ["bad", "✕ Ended: FAILED"];
  return count ? ["bad", `✕ ${count} violation${count > 1 ? "s" : ""}`] : ["good", "✓ Invariants hold"];
}

export function checks({ invariants }, { expectations, violations: kept, put_to_test: tested }) {
  const count = (outcome) => expectations.filter(([met]) => met === outcome).length;
  const broken = new Set(kept.map(([, invariant]) => invariant));
  const held = (name) => (tested[name] === false ? "… untested" : "✓ holds");
  const words = new Map([[true, "✓ met"], [false, "✕ not met"], [null, "… open"]]);
  const row = (bad, outcome, about) =>
    h("tr", { class: bad ? "rejected" : null }, cell(outcome, "fate"), h("td", { class: "told" }, about));
  return [
    [
      `${invariants.length} invariant${invariants.length === 1 ? "" : "s"}`,
      expectations.length > 0 && `; ${count(true)} of ${expectations.length} expectations met`,
      count(false) > 0 && `, ✕ ${count(false)} not met`,
    ],
    h("table", {}, h("tbody", {},
      invariants.map((name) => row(broken.has(name), broken.has(name) ? "✕ broken" : held(name), name)),
      expectations.map(([met, about, why]) => row(met === false, words.get(met), why ? `${about}: ${why}` : about)))),
  ];
}
