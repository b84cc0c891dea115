// The track diagram. From the top: authorities, rails with trains, lineside equipment, the
// sections as each device believes them, and a scale. Higher positions are to the right.

import { h, path, text } from "./dom.js";
import { PATTERNS, lineside, nose, reach, section } from "./symbols.js";
import { fit, intoLanes, spread, widthOf } from "./lettering.js";

const ABOVE_RAILS = 38;
const LANE_PITCH = 52;
const ROW_PITCH = 24;
const AUTHORITY_PITCH = 28;
const TURNOUT = { metres: 25, narrowest: 10, widest: 30 };
const MOST_SHIFT = 75;
const ROOM_FOR_EACH = 56;

export function diagram(tracks, marks, { width, zoom, selected, scrolled }) {
  const byName = new Map(tracks.map((track) => [track.name, track]));
  const root = (name) => (byName.get(name).parent ? root(byName.get(name).parent) : name);
  const labels = [...levelsOf(tracks).map((level) => level.map((track) => track.name).join(", ")), ...marks.map((mark) => rowLabel(mark, byName))];
  const left = Math.min(Math.max(...labels.map(widthOf)), 190) + 50;
  const lines = tracks.filter((track) => !track.parent).map((main) => ({
    tracks: tracks.filter((track) => root(track.name) === main.name),
    marks: marks.filter((mark) => root(mark.track) === main.name),
  }));
  const crowd = Math.max(...lines.map((line) => new Set(line.marks.map((m) => m.at ?? m.low)).size));
  const whole = Math.max(width, 700, left + crowd * ROOM_FOR_EACH) * zoom;
  let top = 4;
  const drawn = lines.map((each, index) => {
    const line = new Line(each.tracks, byName, { left, right: whole - 50, top, selected, scrolled });
    const parts = [line.draw(each.marks), index > 0 && path(`M0,${top - 1}H${whole}`, "divider")];
    top = line.y + 6;
    return parts;
  });
  return h("svg", { width: whole, height: top }, PATTERNS, drawn);
}

function rowLabel(mark, byName) {
  if (mark.kind === "authority") return `${mark.name} authority`;
  if (mark.kind !== "section") return "";
  return byName.get(mark.track).parent ? `${mark.row} (${mark.track})` : mark.row;
}

// The tracks at each height, from the main track up. Loops at different stations share one.
function levelsOf(tracks) {
  const levels = [];
  const areApart = (one, other) => one.rejoins && other.rejoins && (one.rejoins < other.turnout || other.rejoins < one.turnout);
  for (const track of tracks) {
    const level = levels.find((others) => others.every((other) => areApart(track, other)));
    if (level) level.push(track);
    else levels.push([track]);
  }
  return levels;
}

// One main track with its branches, drawn downwards from `y`.
class Line {
  constructor(tracks, byName, { left, right, top, selected, scrolled }) {
    Object.assign(this, { tracks, byName, left, right, selected, scrolled, y: top });
    this.levels = new Map();
    this.labels = [];
    this.length = Math.max(...tracks.map((track) => track.length));
    this.climb = Math.min(Math.max(this.x(TURNOUT.metres) - left, TURNOUT.narrowest), TURNOUT.widest);
  }

  x(position) {
    const share = Math.min(Math.max(position / this.length, 0), 1);
    return this.left + share * (this.right - this.left);
  }

  draw(marks) {
    const of = (...kinds) => marks.filter((mark) => kinds.includes(mark.kind));
    const authorities = of("authority");
    const top = this.y;
    this.y += authorities.length * AUTHORITY_PITCH;
    // Branches lie above the track that they leave, each with its own equipment below it.
    const equipment = levelsOf(this.tracks).toReversed().flatMap((level) => {
      const names = level.map((track) => track.name);
      for (const name of names) this.levels.set(name, this.y + ABOVE_RAILS);
      this.label(this.y + ABOVE_RAILS + 4, names.join(", "));
      this.y += ABOVE_RAILS + 12;
      return this.place(marks.filter((mark) => "at" in mark && names.includes(mark.track)));
    });
    return [
      authorities.map((mark, index) => this.authority(mark, top + index * AUTHORITY_PITCH + 22)),
      this.rails(of("section")),
      this.equipment(equipment),
      this.sections(of("section")),
      this.scale(),
      h("g", {}, this.trains(of("train"))),
      this.scrolled > 0 && h("rect", { x: this.scrolled, y: top, width: this.left - 36, height: this.y - top, class: "margin" }),
      this.labels,
    ];
  }

  owned(mark, title, ...children) {
    const style = mark.kind + (mark.owner === this.selected ? " selected" : "");
    return h("g", { class: style, "data-select": mark.owner }, h("title", {}, title), children);
  }

  // Labels stay in view when the diagram is scrolled.
  label(y, words) {
    this.labels.push(text(this.scrolled + 6, y, fit(words, this.left - 44), "quiet"));
  }

  // The height of a track's rails at `x`: a branch climbs away from its turnout, and a loop comes back.
  railY(name, x) {
    const track = this.byName.get(name);
    if (!track.parent) return this.levels.get(name);
    const [start, end] = this.turnouts(track);
    const from = this.railY(track.parent, x - start < end - x ? Math.min(x, start) : Math.max(x, end));
    return from + (this.levels.get(name) - from) * Math.min(Math.max(Math.min(x - start, end - x) / this.climb, 0), 1);
  }

  // A loop has no turnout at an end of the line.
  turnouts({ turnout, rejoins, length }) {
    return [turnout || !rejoins ? this.x(turnout) : -1e6, rejoins && rejoins < length ? this.x(rejoins) : 1e6];
  }

  along(name, low, high) {
    const bends = this.tracks.map((track) => this.turnouts(track))
      .flatMap(([start, end]) => [start, start + this.climb, end - this.climb, end]);
    const stops = [low, ...bends.filter((x) => low < x && x < high).sort((a, b) => a - b), high];
    return "M" + stops.map((x) => `${x},${this.railY(name, x)}`).join(" ");
  }

  rails(sections) {
    const rails = this.tracks.map(({ name, turnout, rejoins, length }) =>
      path(this.along(name, this.x(turnout), this.x(rejoins ?? length)), "rail"));
    const joints = sections.flatMap(({ track, low, high }) => [low, high]
      .filter((end) => end > this.byName.get(track).turnout && end !== this.byName.get(track).rejoins)
      .map((end) => `M${this.x(end)},${this.railY(track, this.x(end)) - 5}v10`));
    return [rails, path(joints.join(""), "joint")];
  }

  // Symbols that would overlap move aside a little or, where that is not enough, down.
  place(unordered) {
    const marks = unordered.toSorted((a, b) => a.at - b.at || (a.direction ?? 0) - (b.direction ?? 0));
    const spans = marks.map((mark) => reach(mark).map((offset) => this.x(mark.at) + offset));
    const shifts = spread(spans);
    if (shifts.some((shift) => Math.abs(shift) > MOST_SHIFT)) shifts.fill(0);
    const lanes = shifts.some(Boolean) ? shifts.map(() => 0) : intoLanes(spans);
    const top = this.y;
    this.y += (Math.max(-1, ...lanes) + 1) * LANE_PITCH;
    return marks.map((mark, index) => ({
      mark, x: this.x(mark.at) + shifts[index], y: top + lanes[index] * LANE_PITCH + 13,
    }));
  }

  equipment(placed) {
    const foot = (mark) => [this.x(mark.at), this.railY(mark.track, this.x(mark.at))];
    return [
      placed.map(({ mark, x, y }) => path(`M${foot(mark)}V${y - 17}L${x},${y - 8}V${y}`, "leader")),
      placed.map(({ mark, x, y }) =>
        this.owned(mark, `${mark.name} at ${mark.at} m: ${mark.note}`, lineside(mark, x, y, foot(mark)))),
    ];
  }

  trains(marks) {
    const placed = marks.map((mark) => {
      const way = Math.sign(mark.front - mark.rear);
      const front = this.x(mark.front);
      // However long the line, a train is drawn large enough to be seen.
      const rear = front - way * Math.max(Math.abs(front - this.x(mark.rear)), 12);
      const y = Math.min(this.railY(mark.track, front), this.railY(mark.track, rear));
      return { mark, way, front, rear, middle: (front + rear) / 2, y };
    });
    return [...Map.groupBy(placed, (each) => each.y).values()].map((level) => {
      const lanesWith = (after) => intoLanes(level.map(({ mark, middle }) =>
        [-0.55, 0.55].map((side) => middle + side * widthOf(mark.owner + after))));
      // There is room for two lines of labels; in a crowd they leave out the speed.
      const roomy = Math.max(...lanesWith(" · 00 km/h")) < 2;
      const lanes = lanesWith(roomy ? " · 00 km/h" : " ");
      return level.map(({ mark, way, front, rear, middle, y }, index) => {
        const neck = front - way * 7;
        return this.owned(mark, `${mark.owner}: front at ${mark.front.toFixed(1)} m, ${mark.note}`,
          path(this.along(mark.track, Math.min(rear, neck), Math.max(rear, neck)), "body"),
          nose(...[neck, front].map((x) => [x, this.railY(mark.track, x)])),
          text(middle, y - 11 - (lanes[index] % 2) * 12, roomy ? `${mark.owner} · ${mark.note}` : mark.owner, "middle name halo"));
      });
    });
  }

  authority(mark, y) {
    this.label(y + 2, rowLabel(mark));
    if (mark.front === null) return h("g");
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
    return this.owned(mark, `${mark.name}: ${mark.note}`,
      limited && path(`M${from},${y}H${to}`, "granted"),
      restrictions,
      h("circle", { cx: from, cy: y, r: 3, class: "nose" }),
      onTrack && [path(`M${to},${y}V${this.railY(mark.track, to)}`, "leader"), path(`M${to},${y - 8}v16`, "limit")],
      text(to + (leftwards ? -5 : 5), y - 9, mark.note, `halo ${leftwards ? "end" : ""} ${limited ? "" : "warning"}`));
  }

  sections(marks) {
    const ordered = marks.toSorted((a, b) => this.levels.get(a.track) - this.levels.get(b.track));
    const rows = Map.groupBy(ordered, (mark) => rowLabel(mark, this.byName));
    return [...rows].map(([name, row]) => {
      const top = this.y;
      const lanes = intoLanes(row.map((mark) => [mark.low, mark.high]));
      this.y += (Math.max(...lanes) + 1) * ROW_PITCH;
      this.label(top + 14, name);
      return row.map((mark, index) =>
        this.owned(mark, `${mark.owner} shows ${mark.name} as ${mark.note}`,
          section(mark, this.x(mark.low), this.x(mark.high), top + lanes[index] * ROW_PITCH)));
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
