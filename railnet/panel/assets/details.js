// The parts of the selected device's view, by their kind.

import { h, path, text } from "./dom.js";

function table({ head, rows }) {
  return h("table", {},
    h("thead", {}, h("tr", {}, head.map((cell) => h("th", {}, cell)))),
    h("tbody", {}, rows.map((row) => h("tr", {}, row.map((cell) => h("td", {}, cell))))));
}

function facts(pairs) {
  return h("dl", {}, pairs.map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value))));
}

function lamps({ title, lamps: row }) {
  return h("div", { class: "lamps", role: "group", "aria-label": title }, h("h3", {}, title),
    h("div", {}, row.map(({ label, lit, colour }) =>
      h("span", { class: lit ? `lit ${colour}` : null, role: "img", "aria-label": `${label}: ${lit ? "lit" : "off"}` },
        lit ? "● " : "○ ", label))));
}

function alarms({ alarms: standing }) {
  if (!standing.length) return h("p", { class: "quiet" }, "None");
  return standing.map(([time, words]) => h("p", { class: "alarm" }, `⚠ ${words}, since ${time} s`));
}

function dial({ speed, permitted, top }) {
  const pitch = 20 * Math.ceil(top / 160);
  const most = (Math.floor(top / pitch + 0.01) + 1) * pitch;
  const at = (value, radius) => {
    const angle = (Math.min(value / most, 1) * 240 - 120) * (Math.PI / 180);
    return [90 + radius * Math.sin(angle), 88 - radius * Math.cos(angle)];
  };
  const arc = (to) => `M${at(0, 72)}A72,72 0 ${+(to / most > 0.75)} 1 ${at(to, 72)}`;
  const figures = Array.from({ length: most / pitch + 1 }, (_, index) => {
    const [x, y] = at(index * pitch, 53);
    return [path(`M${at(index * pitch, 64)}L${at(index * pitch, 72)}`, "tick"), text(x, y + 4, index * pitch, "middle")];
  });
  return h("svg", { width: 180, height: 150, role: "img", "aria-label": "Speed dial" },
    path(arc(most), "tick"), figures,
    path(arc(permitted), "permitted"),
    path(`M${at(permitted, 66)}L${at(permitted, 84)}`, "limit"),
    path(`M90,88L${at(speed, 44)}`, "needle"),
    text(90, 140, `${speed.toFixed(0)} km/h`, "middle reading"));
}

function cab(display) {
  const { permitted, distance, authority, mode, brake, cause } = display;
  return [
    h("div", { class: "cab" }, dial(display), facts([
      ["permitted", `${permitted.toFixed(0)} km/h`],
      ["distance to go", authority === "none" ? "none" : `${distance.toFixed(0)} m`],
      ["limited by", authority.replaceAll("-", " ")],
      ["mode", mode],
      ["brake", brake],
    ])),
    brake !== "released" && h("p", { class: "alarm" }, `⚠ ${brake} brake: ${cause}`),
  ];
}

const PARTS = { table, log: table, facts: (part) => facts(part.facts), lamps, alarms, cab };

// Equipment may bring modules that draw its own kinds of part: NAME.js draws the kind NAME.
export async function loadScripts(names) {
  for (const name of names) PARTS[name.replace(/\.js$/, "")] = (await import(`./${encodeURIComponent(name)}`)).default;
}

export function details(parts) {
  return parts.map((part) => h("div", { class: `part ${part.kind}-part` },
    part.title && part.kind !== "lamps" && h("h3", {}, part.title),
    PARTS[part.kind](part)));
}
