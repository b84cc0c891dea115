// A block signal's circuits, one to a line. Romantsev's colours: a relay is green with power, red
// without, and the line relay yellow with reverse polarity; a failed lamp is grey.
// Contacts lie as their relays do, and a wire that carries current is drawn thick.

import { h, lamp, path, text } from "/dom.js";

const SIGNS = { up: "↑", down: "↓", normal: "+", reverse: "−" };
const wire = (d, live) => path(d, live ? "wire live" : "wire");
const feed = (y) => text(4, y + 4, "+", "name");

function coil(x, y, name, state) {
  const position = state.relays[name];
  return h("g", { "data-relay": name, "data-colour": state.colours[name] },
    lamp(x, y, state.colours[name], SIGNS[position], 1),
    text(x + 13, y - 1, name === "transmitter" ? name : `${name.replace("_", " ")} relay`, "name"),
    text(x + 13, y + 11, name === "line" && position !== "down" ? `${position} polarity` : position));
}

// The blade joins the heel at (x, y) to the upper side, straight on, or else to the lower.
function contact(x, y, name, side, live, drop = 12) {
  const upper = side === "front" || side === "normal";
  return h("g", { "data-contact": name, "data-side": side },
    wire(`M${x},${y}l22,${upper ? 0 : drop}`, live),
    [[x, y], [x + 22, y], [x + 22, y + drop]].map(([cx, cy]) => h("circle", { cx, cy, r: 2.5, class: "terminal" })),
    text(x + 11, y - 7, `${name.replace("line_", "")}: ${side}`, "middle quiet"));
}

function box(x, y, words, trouble) {
  return [
    h("rect", { x, y: y - 10, width: 96, height: 20, class: trouble ? "box troubled" : "box" }),
    text(x + 48, y + 4, words, "middle"),
  ];
}

// Supply, a front contact, something that the current passes through, and a relay.
function circuit(y, state, by, through, relay, trouble = false) {
  const made = state.contacts[by] === "front";
  const fed = state.relays[relay] !== "down";
  return [
    feed(y), wire(`M16,${y}H50`, made), contact(50, y, by, state.contacts[by], made),
    wire(`M72,${y}H166`, made), wire(`M166,${y}H252`, fed),
    through && box(118, y, through, trouble),
    coil(260, y, relay, state),
  ];
}

function rails({ faults, occupied }) {
  if (faults.broken_rail) return ["rail broken", true];
  if (faults.steady_current) return ["foreign current", true];
  if (faults.lost_shunt) return ["shunt lost", true];
  return occupied ? ["rails shunted", true] : ["rails", false];
}

function lamps(y, state) {
  const { aspect, called, contacts, faults } = state;
  const lit = aspect !== "dark";
  const proceed = lit && aspect !== "red";
  const bulb = (colour, level) => {
    const failed = faults[`${colour}_lamp`];
    const words = failed ? "failed" : aspect === colour ? "lit" : "off";
    return h("g", { "data-lamp": colour, "data-state": words },
      failed ? lamp(260, level, "failed", "✕") : lamp(260, level, aspect === colour ? colour : "dark"),
      text(273, level + 4, `${colour}: ${words}`, words === "off" ? "" : "name"));
  };
  return [
    feed(y + 56), wire(`M16,${y + 56}H26M34,${y + 48}V${y}H84`, lit), coil(34, y + 56, "lamp_proving", state),
    contact(84, y, "signal", contacts.signal, lit, 20),
    wire(`M106,${y}H180`, proceed),
    contact(180, y, "line_polar", contacts.line_polar, proceed, 22),
    wire(`M202,${y}H252`, aspect === "green"), bulb("green", y),
    wire(`M202,${y + 22}H252`, aspect === "yellow"), bulb("yellow", y + 22),
    wire(`M106,${y + 20}H150V${y + 44}H252`, aspect === "red"), bulb("red", y + 44),
    called === "dark" && text(160, y + 66, "the formula calls for no lamp", "warning"),
  ];
}

export default function relays(state) {
  const [onRails, railTrouble] = rails(state);
  const stopped = state.faults.transmitter;
  return h("svg", { viewBox: "0 0 370 268", class: "circuits", role: "img", "aria-label": "Relays and contacts" },
    feed(14), wire("M16,14H252", state.relays.transmitter === "up"),
    box(118, 14, stopped ? "pulses stopped" : "pulses", stopped), coil(260, 14, "transmitter", state),
    circuit(48, state, "transmitter", onRails, "pulse", railTrouble),
    circuit(84, state, "pulse", "decoder", "track"),
    circuit(120, state, "track", state.link ? `formula (${state.formula})` : "line is down", "line", !state.link),
    circuit(156, state, "line", null, "signal"),
    lamps(194, state));
}
