// Keeps the labels of a drawing from running into each other.

const pen = document.createElement("canvas").getContext("2d");
pen.font = `11px ${getComputedStyle(document.body).fontFamily}`;

export const widthOf = (words) => pen.measureText(words).width;

export function fit(words, room) {
  if (widthOf(words) <= room) return words;
  const kept = Math.floor((words.length * (room - widthOf("…"))) / widthOf(words));
  return kept > 0 ? `${words.slice(0, kept)}…` : "";
}

// For each span [low, high], how far to move it so that they stand side by side in the order
// given. A group stays centred.
export function spread(spans) {
  const groups = [];
  const shifts = [];
  for (const index of spans.keys()) {
    let members = [index];
    for (;;) {
      let width = 0;
      const offsets = members.map((each) => (width += spans[each][1] - spans[each][0]) - spans[each][1]);
      const start = -offsets.reduce((sum, each) => sum + each) / members.length;
      if (groups.length && groups.at(-1).end > start + 0.01) {
        members = [...groups.pop().members, ...members];
        continue;
      }
      members.forEach((each, place) => (shifts[each] = start + offsets[place]));
      groups.push({ members, end: start + width });
      break;
    }
  }
  return shifts;
}

// For each span, the first lane in which it overlaps no other.
export function intoLanes(spans) {
  const ends = [];
  const lanes = [];
  for (const index of [...spans.keys()].sort((a, b) => spans[a][0] - spans[b][0])) {
    const free = ends.findIndex((end) => end <= spans[index][0]);
    lanes[index] = free < 0 ? ends.length : free;
    ends[lanes[index]] = spans[index][1];
  }
  return lanes;
}
