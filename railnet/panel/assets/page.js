// Asks the server for frames, draws them, and sends back what the user does.

import { commandOf, controls } from "./controls.js";
import { details, loadScripts } from "./details.js";
import { diagram } from "./diagram.js";
import { $, h, render } from "./dom.js";
import * as logs from "./logs.js";

const SPEEDS = [0.01, 0.1, 0.25, 0.5, 1, 2, 5, 10, 50, 1000];
const INTERVAL = { running: 80, paused: 400, gone: 2000 };
const MOST_ZOOM = 64;

let layout, frame, listed;
let selected = [...new URLSearchParams(location.hash.slice(1)).keys()][0] ?? "";
let zoom = 1;
let stale = false;
let wake = () => {};

class Refused extends Error {}

async function ask(address, body) {
  const posted = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(address, body && posted);
  if (response.status === 400) throw new Refused((await response.json()).error);
  if (!response.ok) throw new Refused(await response.text());
  return response.json();
}

function refresh() {
  stale = true;
  wake();
}

function answer(words, bad = false) {
  $("#answer").textContent = words && `${bad ? "✕" : "✓"} ${words}`;
  $("#answer").className = bad ? "warning" : "quiet";
}

// Requests are sent one at a time, so that two quick clicks keep their order.
let orders = Promise.resolve();
function order(body) {
  orders = orders.then(async () => {
    try {
      const { refusal } = await ask("order", body);
      if (body.command || body.restart) answer(refusal ?? body.command ?? "", Boolean(refusal));
    } catch (error) {
      answer(error instanceof Refused ? error.message : "railnet panel does not answer", true);
    }
    refresh();
  });
}

function select(name) {
  const subject = layout.subjects.find((each) => each.name === name) ?? layout.subjects[0];
  if (!subject) return;
  selected = subject.name;
  history.replaceState(null, "", `#${encodeURIComponent(selected)}`);
  render($("#selected"), selected, " ", h("span", { class: "quiet" }, subject.about !== selected && subject.about));
  // Emptied first, or what was typed for one device would be left in the fields of the next.
  $("#controls").replaceChildren();
  $("#details").replaceChildren();
  render($("#controls"), controls(subject));
  $("#typed").elements.command.placeholder = `${selected} ${subject.buttons[0]?.action ?? ""}`;
  refresh();
}

function applyLayout() {
  document.title = `${layout.name} – railnet panel`;
  render($("#name"), layout.name);
  render($("#title"), layout.manual ? "Manual operation, with no timeline" : layout.title, ` (seed ${layout.seed})`);
  render($("#manual"), layout.manual ? "Restart with timeline" : "Restart by hand");
  const links = layout.subjects.filter((each) => each.ways).map(({ name }) => h("option", { value: name }, name));
  render($("#filter").elements.link, h("option", { value: "" }, "all links"), links);
  select(selected);
}

function subjects() {
  return [...Map.groupBy(layout.subjects, (each) => each.group)].map(([group, members]) => [
    h("span", { class: "quiet" }, group),
    members.map(({ name, about }) => {
      const trouble = Object.hasOwn(frame.troubles, name) && frame.troubles[name];
      const attributes = { "data-select": name, "aria-pressed": String(name === selected), title: about };
      return h("button", { ...attributes, class: trouble && "troubled" }, name, trouble && ` ⚠ ${trouble}`);
    }),
  ]);
}

function drawHeader() {
  const { running, finished, speed } = frame;
  render($("#time"), frame.time);
  render($("#play"), running ? "Pause" : "Run");
  const pace = finished ? "ended" : !running ? "paused" : frame.behind ? "as fast as it can" : "running";
  render($("#pace"), pace);
  for (const button of document.querySelectorAll("#play, [data-step]")) button.disabled = finished;
  const speeds = [...new Set([...SPEEDS, speed])].sort((a, b) => a - b);
  render($("#speed"), speeds.map((value) => h("option", { value }, `× ${value}`)));
  if (document.activeElement !== $("#speed") || !$("#speed").value) $("#speed").value = speed;
  const [style, words] = logs.verdict(frame);
  $("#verdict").className = style;
  render($("#verdict"), words);
  $("#violations").hidden = !frame.violation_count;
  if (frame.violation_count) render($("#violations"), logs.violations(frame));
}

function drawDiagram() {
  const view = { width: $("#diagram").clientWidth - 1, zoom, selected, scrolled: $("#diagram").scrollLeft };
  const none = h("p", { class: "quiet" }, "This scenario has no track.");
  render($("#diagram"), layout.tracks.length ? diagram(layout.tracks, frame.marks, view) : none);
}

function draw() {
  drawHeader();
  render($("#subjects"), subjects());
  drawDiagram();
  if (frame.selected === selected) render($("#details"), details(frame.details));
  // A row cannot be read or clicked while it is being pushed down the list.
  const held = frame.running && listed?.length > 0 && $("#telegrams").matches(":hover");
  $("#held").hidden = !held;
  if (!held) listed = frame.telegrams;
  render($("#telegrams"), logs.telegrams(listed));
  render($("#account"), logs.events(frame.account));
  const [summary, table] = logs.checks(layout, frame);
  render($("#judged summary"), summary);
  render($("#judged div"), table);
}

// False if the server does not answer.
async function fetchFrame() {
  const filter = new FormData($("#filter"));
  const query = { selected, link: filter.get("link") ?? "", sorts: filter.getAll("sort") };
  try {
    frame = await ask(`frame?${new URLSearchParams(query)}`);
    if (frame.edition === layout?.edition && frame.instance === layout.instance) return true;
    const fresh = await ask("layout");
    await loadScripts(fresh.scripts);
    layout = fresh;
  } catch {
    return false;
  }
  applyLayout();
  return fetchFrame();
}

async function follow() {
  for (;;) {
    stale = false;
    const answered = await fetchFrame();
    $("#gone").hidden = answered;
    document.body.classList.toggle("gone", !answered);
    if (answered) draw();
    const interval = !answered ? INTERVAL.gone : frame.running ? INTERVAL.running : INTERVAL.paused;
    await new Promise((resolve) => {
      wake = resolve;
      setTimeout(resolve, stale ? 0 : interval);
    });
  }
}

async function explain(row) {
  const { lines } = await ask("explain", { link: row.link, hex: row.payload });
  render($("#bytes-title"), `${row.time} s, ${row.link}, ${row.way}: ${row.verdict}`);
  render($("#bytes pre"), [row.note && `# ${row.note}\n`, lines.join("\n"), `\n\n${row.payload}`]);
  $("#bytes").showModal();
}

function magnify(factor) {
  const view = $("#diagram");
  const middle = (view.scrollLeft + view.clientWidth / 2) / view.scrollWidth;
  zoom = Math.min(Math.max(zoom * factor, 1), MOST_ZOOM);
  drawDiagram();
  view.scrollLeft = middle * view.scrollWidth - view.clientWidth / 2;
}

const CLICKS = {
  "[data-select]": (target) => select(target.dataset.select),
  "nav [data-select]": () => {
    drawDiagram();
    $("#diagram .selected")?.scrollIntoView({ block: "nearest", inline: "center" });
  },
  "[data-step]": (target) => order({ step: target.dataset.step }),
  "[data-zoom]": (target) => magnify(Number(target.dataset.zoom)),
  "[data-telegram]": (target) => explain(listed[target.dataset.telegram]),
  "#play": () => order({ running: !frame.running }),
  "#restart": () => order({ restart: true }),
  "#manual": () => order({ restart: true, manual: !layout.manual }),
};
const KEYS = { " ": "#play", ".": "[data-step=tick]", n: "[data-step=event]" };

document.addEventListener("click", (event) => {
  for (const [selector, act] of Object.entries(CLICKS)) {
    const target = event.target.closest(selector);
    if (target && layout) act(target);
  }
});
document.addEventListener("keydown", (event) => {
  const { key, target } = event;
  if (event.ctrlKey || event.metaKey || event.altKey || target.closest("input, select, dialog")) return;
  if (key === " " && target !== document.body) return;
  const pressed = key === "Enter" ? target.closest("[data-telegram]") : KEYS[key] && $(KEYS[key]);
  if (pressed) {
    event.preventDefault();
    pressed.click();
  }
});
$("#controls").addEventListener("submit", (event) => {
  event.preventDefault();
  order({ command: commandOf(selected, event.target) });
});
$("#typed").addEventListener("submit", (event) => {
  event.preventDefault();
  order({ command: event.target.elements.command.value });
});
$("#speed").addEventListener("change", (event) => {
  order({ speed: Number(event.target.value) });
});
$("#filter").addEventListener("change", refresh);
$("#diagram").addEventListener("scroll", drawDiagram);
addEventListener("resize", refresh);

follow();
