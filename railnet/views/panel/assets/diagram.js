// The track diagram. From the top: authorities, rails with trains, lineside equipment, the
// sections as each device believes them, and a scale. Higher positions are to the right.

import { h, path, text } from "./dom.js";
import { PATTERNS, lineside, reach, section } from "./symbols.js";
import { fit, intoLanes, widthOf } from "./lettering.js";

const TRACK_PITCH = 48;
const LANE_PITCH = 48;
const ROW_PITCH = 24;
const TURNOUT = 26;
const ROOM_FOR_EACH = 56;

export function diagram(tracks, marks, { width, zoom, selected }) {
  const byName = new Map(tracks.map((track) => [track.name, track]));
  const root = (name) => (byName.get(name).parent ? root(byName.get(name).parent) : name);
  const labels = [...tracks.map((track) => track.name), ...marks.map((mark) => rowLabel(mark, byName))];
  const left = Math.min(Math.max(...labels.map(widthOf)), 170) + 50;
  const lines = tracks.filter((track) => !track.parent).map((main) => ({
    tracks: tracks.filter((track) => root(track.name) === main.name),
    marks: marks.filter((mark) => root(mark.track) === main.name),
  }));
  const crowd = Math.max(...lines.map((line) => new Set(line.marks.map((m) => m.at ?? m.low)).size));
  const whole = Math.max(width, 700, left + crowd * ROOM_FOR_EACH) * zoom;
  let top = 4;
  const drawn = lines.map((each) => {
    const line = new Line(each.tracks, byName, { left, right: whole - 50, top, selected });
    const parts = line.draw(each.marks);
    top = line.y + 6;
    return parts;
  });
  return h("svg", { width: whole, height: top }, PATTERNS, drawn);
}

function rowLabel(mark, byName) {
  if (mark.kind === "authority") return `${mark.name} authority`;
  if (mark.kind !== "section") return "";
  return byName.get(mark.track).parent ? `${mark.row}: ${mark.track}` : mark.row;
}

// One main track with its branches, drawn downwards from `y`.
class Line {
  constructor(tracks, byName, { left, right, top, selected }) {
    Object.assign(this, { tracks, byName, left, right, selected, y: top });
    this.length = Math.max(...tracks.map((track) => track.length));
  }

  x(position) {
    const share = Math.min(Math.max(position / this.length, 0), 1);
    return this.left + share * (this.right - this.left);
  }

  draw(marks) {
    const of = (...kinds) => marks.filter((mark) => kinds.includes(mark.kind));
    const authorities = of("authority");
    this.mainY = this.y + authorities.length * ROW_PITCH * 1.25 + this.tracks.length * TRACK_PITCH - 14;
    const above = authorities.map((mark) => this.authority(mark));
    this.y = this.mainY + 12;
    return [
      above,
      this.rails(of("section")),
      this.equipment(of("signal", "point", "crossing")),
      this.trains(of("train")),
      this.sections(of("section")),
      this.scale(),
    ];
  }

  owned(mark, title, ...children) {
    const style = mark.kind + (mark.owner === this.selected ? " selected" : "");
    return h("g", { class: style, "data-select": mark.owner }, h("title", {}, title), children);
  }

  label(y, words) {
    return text(6, y, fit(words, this.left - 40), "quiet");
  }

  level(name) {
    return this.mainY - this.tracks.findIndex((track) => track.name === name) * TRACK_PITCH;
  }

  // The height of a track's rails at `x`: a branch climbs away from its turnout.
  railY(name, x) {
    const { parent, turnout } = this.byName.get(name);
    if (!parent) return this.level(name);
    const start = this.x(turnout);
    const from = this.railY(parent, Math.min(x, start));
    return from + (this.level(name) - from) * Math.min(Math.max((x - start) / TURNOUT, 0), 1);
  }

  along(name, low, high) {
    const bends = this.tracks.flatMap((track) => [this.x(track.turnout), this.x(track.turnout) + TURNOUT]);
    const stops = [low, ...bends.filter((x) => low < x && x < high).sort((a, b) => a - b), high];
    return "M" + stops.map((x) => `${x},${this.railY(name, x)}`).join(" ");
  }

  rails(sections) {
    const rails = this.tracks.map(({ name, turnout, length }) => [
      this.label(this.level(name) + 4, name),
      path(this.along(name, this.x(turnout), this.x(length)), "rail"),
    ]);
    const joints = sections.flatMap(({ track, low, high }) => [low, high]
      .filter((end) => end > this.byName.get(track).turnout)
      .map((end) => `M${this.x(end)},${this.railY(track, this.x(end)) - 5}v10`));
    return [rails, path(joints.join(""), "joint")];
  }

  equipment(marks) {
    const spans = marks.map((mark) => reach(mark).map((offset) => this.x(mark.at) + offset));
    const lanes = intoLanes(spans);
    const top = this.y;
    this.y += (Math.max(-1, ...lanes) + 1) * LANE_PITCH;
    const placed = marks.map((mark, index) => {
      const x = this.x(mark.at);
      return { mark, x, rail: this.railY(mark.track, x), y: top + lanes[index] * LANE_PITCH + 10 };
    });
    return [
      placed.map(({ x, rail, y }) => path(`M${x},${rail}V${y}`, "leader")),
      placed.map(({ mark, x, rail, y }) =>
        this.owned(mark, `${mark.name} at ${mark.at} m: ${mark.note}`, lineside(mark, x, rail, y))),
    ];
  }

  trains(marks) {
    const placed = marks.map((mark) => {
      const way = Math.sign(mark.front - mark.rear);
      const front = this.x(mark.front);
      // However long the line, a train is drawn large enough to be seen.
      const rear = front - way * Math.max(Math.abs(front - this.x(mark.rear)), 12);
      const words = `${mark.owner} ${mark.note}`;
      const half = widthOf(`${mark.owner} 000 km/h`) / 2;
      const middle = (front + rear) / 2;
      const y = Math.min(this.railY(mark.track, front), this.railY(mark.track, rear));
      return { mark, way, front, rear, words, middle, y, span: [middle - half, middle + half] };
    });
    return [...Map.groupBy(placed, (each) => each.y).values()].map((level) => {
      const lanes = intoLanes(level.map((each) => each.span));
      return level.map(({ mark, way, front, rear, words, middle, y }, index) => {
        const neck = front - way * 7;
        const nose = `M${neck},${this.railY(mark.track, neck) - 6}v12L${front},${this.railY(mark.track, front)}z`;
        return this.owned(mark, `${mark.owner}: front at ${mark.front.toFixed(1)} m, ${mark.note}`,
          path(this.along(mark.track, Math.min(rear, neck), Math.max(rear, neck)), "body"),
          path(nose, "nose"),
          text(middle, y - 11 - (lanes[index] % 2) * 12, words, "middle name halo"));
      });
    });
  }

  authority(mark) {
    const y = this.y + 22;
    this.y += ROW_PITCH * 1.25;
    const label = this.label(y + 2, rowLabel(mark));
    if (mark.front === null) return this.owned(mark, "not on the track", label);
    const from = this.x(mark.front);
    const to = this.x(mark.limit ?? mark.front);
    const leftwards = to - widthOf(mark.note) > this.left;
    const limited = mark.limit !== null;
    const onTrack = limited && mark.limit >= 0 && mark.limit <= this.length;
    const restrictions = mark.restrictions.map(({ low, high, note }) => {
      const [x, end] = [this.x(low), this.x(high)];
      return [
        h("rect", { x, y: y - 6, width: end - x, height: 12, class: "restriction" }),
        text((x + end) / 2, y + 4, fit(note, end - x), "middle halo"),
      ];
    });
    return this.owned(mark, `${mark.name}: ${mark.note}`, label,
      limited && path(`M${from},${y}H${to}`, "granted"),
      restrictions,
      h("circle", { cx: from, cy: y, r: 3, class: "nose" }),
      onTrack && [path(`M${to},${y}V${this.railY(mark.track, to)}`, "leader"), path(`M${to},${y - 8}v16`, "limit")],
      text(to + (leftwards ? -5 : 5), y - 9, mark.note, `halo ${leftwards ? "end" : ""} ${limited ? "" : "warning"}`));
  }

  sections(marks) {
    const rows = Map.groupBy(marks, (mark) => rowLabel(mark, this.byName));
    return [...rows].map(([name, row]) => {
      const top = this.y;
      const lanes = intoLanes(row.map((mark) => [mark.low, mark.high]));
      this.y += (Math.max(...lanes) + 1) * ROW_PITCH;
      return [this.label(top + 14, name), row.map((mark, index) =>
        this.owned(mark, `${mark.owner} holds ${mark.name} to be ${mark.note}`,
          section(mark, this.x(mark.low), this.x(mark.high), top + lanes[index] * ROW_PITCH)))];
    });
  }

  scale() {
    const least = (this.length * 90) / (this.right - this.left);
    const decade = 10 ** Math.floor(Math.log10(least));
    const pitch = Math.max([1, 2, 5, 10].find((each) => each * decade >= least) * decade, 1);
    const y = this.y;
    this.y += 16;
    return Array.from({ length: Math.floor(this.length / pitch) + 1 }, (_, index) => {
      const [at, x] = [index * pitch, this.x(index * pitch)];
      const words = pitch >= 1000 ? `${at / 1000} km` : `${at} m`;
      return [path(`M${x},${y}v4`, "tick"), text(x, y + 15, words, "middle quiet")];
    });
  }
}
