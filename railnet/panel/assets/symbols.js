// The symbols of the track diagram. Each state differs in shape or lettering as well as colour.

import { h, lamp, path, text } from "./dom.js";
import { fit, widthOf } from "./lettering.js";

const LONGEST_NAME = 120;

export const PATTERNS = h("defs", {},
  h("pattern", { id: "hatch", width: 8, height: 8, patternUnits: "userSpaceOnUse", patternTransform: "rotate(45)" },
    h("rect", { width: 8, height: 8, class: "hatch-ground" }),
    h("rect", { width: 3, height: 8, class: "hatch-line" })));

// Room is kept for the longest note, so that nothing jumps when a state changes.
const LONGEST_NOTE = { signal: "yellow", point: "←000 000→", crossing: "road closed", device: "condition: occupied" };

// How far a symbol reaches to the left and right of its position.
export function reach({ kind, name, note, direction }) {
  const width = Math.max(Math.min(widthOf(name) * 1.15, LONGEST_NAME), widthOf(LONGEST_NOTE[kind]), widthOf(note)) + 8;
  if (kind !== "signal") return [-width / 2, width / 2];
  return direction > 0 ? [0, width] : [-width, 0];
}

function caption(mark, x, y, style) {
  return [
    text(x, y + 21, fit(mark.name, LONGEST_NAME / 1.15), `name halo ${style}`),
    text(x, y + 33, mark.note, `halo ${style} ${mark.failed ? "warning" : ""}`),
  ];
}

const SYMBOLS = {
  device: (mark, x, y) => [
    h("rect", { x: x - 7, y: y - 7, width: 14, height: 14, class: "sensor" }),
    caption(mark, x, y, "middle"),
  ],
  // The mast lies along the track, with the lamp towards where the train is going.
  signal: (mark, x, y) => [
    path(`M${x + mark.direction * 2},${y - 6}v12m0,-6h${mark.direction * 12}`, "mast"),
    lamp(x + mark.direction * 22, y, mark.aspect),
    caption(mark, x + mark.direction * 4, y, mark.direction > 0 ? "" : "end"),
  ],
  point: (mark, x, y, [cx, cy]) => [
    h("circle", { cx, cy, r: 4, class: "sensor" }),
    path(`M${x},${y - 6}l7,12h-14z`, "sensor"),
    mark.failed && path(`M${x - 8},${y - 7}l16,15m0,-15l-16,15`, "struck"),
    caption(mark, x, y, "middle"),
  ],
  crossing(mark, x, y, [road, rail]) {
    const closed = mark.road !== "open";
    const arm = mark.barriers === "lowered" ? "h24" : "l7,-14";
    return [
      path(`M${road - 6},${rail - 14}v26m12,0v-26`, "road"),
      mark.barriers !== "none" && path(`M${road - 12},${rail - 11}${arm}`, "barrier"),
      [-9, 9].map((offset) => lamp(x + offset, y, closed ? "red" : "dark")),
      caption(mark, x, y, "middle"),
    ];
  },
};

// The symbol is at (x, y), and `foot` is its place on the rails.
export const lineside = (mark, x, y, foot) => SYMBOLS[mark.kind](mark, x, y, foot);

export function nose([x, y], [tipX, tipY]) {
  const angle = Math.atan2(tipY - y, tipX - x);
  const [dx, dy] = [6 * Math.sin(angle), -6 * Math.cos(angle)];
  return path(`M${x + dx},${y + dy}L${x - dx},${y - dy}L${tipX},${tipY}z`, "nose");
}

export function section({ name, note, look }, low, high, y) {
  const width = Math.max(high - low - 2, 2);
  // Where there is little room, the state matters more than the name.
  const named = widthOf(`${name}: ${note.slice(0, 8)}`) < width - 10;
  const words = fit(named ? `${name}: ${note}` : note, width - 2);
  return h("g", { class: look },
    h("rect", { x: low + 1, y, width, height: 20, rx: 2 }),
    text((low + high) / 2, y + 14, words, "middle"));
}
