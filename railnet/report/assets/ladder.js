// The message ladder.

const KINDS = { change: "changes", lost: "✕ lost", damaged: "↯ damaged", fault: "! other faults" };
const EVENT_KINDS = ["say", "cut", "mended", "impaired", "violation"];
const PITCH = 25;
const GUTTER = 92;
const LETTER = 7.2;
const LONGEST_RUN = 5;
const MOST_LIFELINES = 16;
const endKey = (end) => JSON.stringify(end);

// Each end stands next to one that it talks to, so that arrows are short.
function lifelines(ways) {
  const order = [];
  for (const way of ways) {
    const [one, other] = way.ends.map(endKey);
    for (const [end, peer] of [[one, other], [other, one]]) {
      if (order.includes(end)) continue;
      const at = order.indexOf(peer);
      order.splice(at < 0 ? order.length : at || order.length === 1 ? at + 1 : 0, 0, end);
    }
  }
  return order;
}

// A long run of faults between two changes is folded, or it would bury them.
function foldRuns(rows, opened) {
  const folded = [];
  let run = [];
  const close = () => {
    if (run.length <= LONGEST_RUN || opened.has(run[2])) folded.push(...run);
    else folded.push(run[0], run[1], { folded: run.slice(2), time: run[2].time });
    run = [];
  };
  for (const row of rows) {
    // A burst, or a forgery that was accepted, stands out like a change.
    if (row.name && row.kind !== "change" && !row.repeats && !row.text) run.push(row);
    else (close(), folded.push(row));
  }
  close();
  return folded;
}

function arrow(kind, from, to, y) {
  const way = Math.sign(to - from) || 1;
  const middle = (from + to) / 2;
  if (kind === "lost")
    return [path(`M${from} ${y}H${middle + way * 12}`, "arrow shaft"), path(`M${middle + way * 16 - 5} ${y - 5}l10 10m0 -10l-10 10`, "arrow")];
  const kink = { damaged: `l${way * 4} -7l${way * 6} 14l${way * 6} -14l${way * 4} 7`, fault: `a10 8 0 0 ${+(way > 0)} ${way * 20} 0` };
  const shaft = `M${from} ${y}H${middle - way * 10}${kink[kind] ?? ""}H${to}`;
  return path(`${shaft}m${-way * 7} -4l${way * 7} 4l${-way * 7} 4`, "arrow");
}

function captions(row) {
  const sign = { lost: "✕ LOST", damaged: "↯ DAMAGED", fault: "!" }[row.kind];
  const isFinding = row.kind === "lost" && data.basis !== "run";
  const name = isFinding ? `✕ ${row.name}` : [sign, row.name].filter(Boolean).join(" ");
  const channels = row.channels && `on ${row.channels.length + 1} channels`;
  const more = row.repeats && `+${figure(row.repeats)} ${row.kind === "lost" ? "more" : "similar"} until ${when(row.until)}`;
  const fold = [channels, more].filter(Boolean).join(", ");
  return [name, [row.remark, row.text].filter(Boolean).join("; "), fold && `[${fold}]`];
}

function ladderRow(row, y, layout, unfold) {
  const { width, places, textAt } = layout;
  const room = Math.floor((width - textAt) / LETTER);
  const group = (style, act, words, ...children) => {
    // Left to itself, the same key would go on to press the dialog's Close.
    const keys = (event) => ["Enter", " "].includes(event.key) && (event.preventDefault(), act());
    const handlers = act ? { tabindex: 0, role: "button", onclick: act, onkeydown: keys } : {};
    const time = text(GUTTER - 10, y + 4, "end", "fold", when(row.time));
    return svg("g", { class: `row ${style}`, ...handlers }, hint(words), box(0, y - PITCH / 2 + 1, width, PITCH - 2, "back"), time, children);
  };
  if (row.folded) {
    const counts = Object.entries(KINDS).map(([kind, name]) => [row.folded.filter((each) => each.kind === kind).length, name.slice(2)]);
    const words = `▸ show ${row.folded.length} more: ${counts.filter(([count]) => count).map((each) => each.join(" ")).join(", ")}`;
    return group("folded", () => unfold(row.folded[0]), words, text(textAt, y + 4, "start", "", words));
  }
  if (!row.name) {
    const words = row.kind === "violation" ? `✖ VIOLATED: ${row.text}` : row.kind === "say" ? row.text : `${row.source} ${row.text}`;
    const shown = text(GUTTER + 10, y + 4, "start", "name", cut(words, Math.floor((width - GUTTER) / 7.8)));
    return group(row.kind === "violation" ? "told violated" : "told", null, words, shown);
  }
  const [from, to] = data.ways[row.way].ends.map((end) => places.get(endKey(end)));
  const [name, said, fold] = captions(row);
  const whole = [name, said, fold].filter(Boolean).join(" ");
  const left = room - name.length - 3;
  const folding = cut(fold || "", Math.max(left - said.length, Math.min(left, 34)));
  const words = [svg("tspan", { class: "name" }, name), ` ${cut(said, left - folding.length)} `, svg("tspan", { class: "fold" }, folding)];
  return group(row.kind, () => showBytes(row, whole), whole, arrow(row.kind, from, to, y), text(textAt, y + 4, "start", "", words));
}

function drawLadder(rows, ends, available, unfold) {
  const gap = clamp((available * 0.36) / ends.length, data.basis === "run" ? 66 : 78, 150);
  const places = new Map(ends.map((end, index) => [end, GUTTER + 36 + index * gap]));
  const textAt = GUTTER + 36 + (ends.length - 1) * gap + 30;
  const width = Math.max(available, textAt + 520);
  const height = rows.length * PITCH + 10;
  const heads = ends.map((end) => {
    const [name, host] = JSON.parse(end);
    const x = places.get(end);
    const named = text(x, host ? 17 : 25, "middle", "name", cut(name, Math.floor(gap / LETTER)));
    return svg("g", {}, hint(`${name} ${host}`), named, text(x, 32, "middle", "tick", cut(host, Math.floor(gap / 6.2))));
  });
  const lines = [...places.values()].map((x) => line(x, 0, x, height, "lifeline"));
  const drawn = rows.map((row, index) => ladderRow(row, (index + 0.7) * PITCH, { width, places, textAt }, unfold));
  return [svg("svg", { class: "heads", width, height: 40 }, heads), svg("svg", { width, height }, lines, drawn)];
}

function ladderNotes() {
  const { changesEnd, leftOut } = data.ladder;
  const counts = Object.entries(leftOut).map(([kind, count]) => `${figure(count)} ${KINDS[kind].slice(2)}`);
  const unlisted = data.basis === "capture" && data.check && data.check.rules.some((each) => each.count > each.kept);
  return [
    changesEnd != null && note(`Changes are drawn up to ${when(changesEnd)}; later ones are left out to keep this file small.`),
    counts.length > 0 && note(`Later rows left out to keep this file small: ${counts.join(", ")}. The plots count them all.`),
    unlisted && note("Only the first findings of each rule are marked. The plots count every lost and damaged telegram."),
  ];
}

function ladderSection() {
  const told = (data.account ?? []).filter((event) => EVENT_KINDS.includes(event.kind));
  const all = [...told, ...data.ladder.rows].sort((one, other) => one.time - other.time);
  const pairOf = (way) => way.ends.map(endKey).sort().join();
  const pairs = new Map(data.ways.map((way) => [pairOf(way), `${way.ends[0][0]} ⇄ ${way.ends[1][0]} (${data.basis === "run" ? way.link : way.codec})`]));
  const kinds = new Set(Object.keys(KINDS));
  const opened = new Set();
  const unfold = (row) => (opened.add(row), drawing.repaint());
  const drawing = painted({ class: "scroll" }, (width) => {
    const ways = data.ways.filter((way) => !chosen.value || pairOf(way) === chosen.value);
    const every = lifelines(ways);
    const ends = every.slice(0, MOST_LIFELINES);
    const drawable = new Set(ways.filter((way) => way.ends.every((end) => ends.includes(endKey(end)))));
    const isWanted = (row) => !row.name || (kinds.has(row.kind) && drawable.has(data.ways[row.way]));
    const rows = all.filter((row) => isWanted(row) && inView(row.time, row.until));
    return [
      every.length > ends.length && note(`${ends.length} of ${every.length} ends are drawn. Choose a link to see the others.`),
      drawLadder(kinds.has("change") ? foldRuns(rows, opened) : rows, ends, width - 18, unfold),
      !rows.length && remark("Nothing to draw in this time."),
    ];
  });
  const chosen = choice("All links", [...pairs], () => drawing.repaint());
  const toggle = (kind) => (event) => (event.target.checked ? kinds.add(kind) : kinds.delete(kind), drawing.repaint());
  const boxes = Object.entries(KINDS).map(([kind, name]) =>
    html("label", {}, html("input", { type: "checkbox", checked: "", onchange: toggle(kind) }), name));
  section("ladder", "Message ladder",
    remark("Cyclic repeats, and numbers that keep running, are folded into the change before them. Choose a row to see its bytes."),
    ladderNotes(), html("div", { class: "controls" }, chosen, boxes), drawing);
}
