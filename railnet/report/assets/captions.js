// Keeps the words on a drawing from covering each other.

// Heights as near as can be to those wanted, and `gap` apart.
function spread(wanted, gap) {
  const groups = [];
  const top = (group) => group.sum / group.members.length - (gap * (group.members.length - 1)) / 2;
  for (const index of [...wanted.keys()].sort((one, other) => wanted[one] - wanted[other])) {
    let group = { members: [index], sum: wanted[index] };
    while (groups.length && top(groups.at(-1)) + groups.at(-1).members.length * gap > top(group)) {
      const above = groups.pop();
      group = { members: [...above.members, ...group.members], sum: above.sum + group.sum };
    }
    groups.push(group);
  }
  const heights = [];
  for (const group of groups) group.members.forEach((index, place) => (heights[index] = top(group) + place * gap));
  return heights;
}

// Words inside a plot are left out where they would cover others.
class Captions {
  constructor(plot) {
    Object.assign(this, { plot, taken: [], nodes: [] });
  }

  add(x, y, style, words, letter = 6.6) {
    const right = x + words.length * letter;
    const covers = ([left, end, at]) => x < end + 2 && left < right + 2 && Math.abs(at - y) < 12;
    if (x < this.plot.left || right > this.plot.right || this.taken.some(covers)) return false;
    this.taken.push([x, right, y]);
    this.nodes.push(text(x, y, "start", `halo ${style}`, words));
    return true;
  }

  // At the start of a period, if it is long enough.
  within(start, end, y, style, words) {
    const [left, right] = [start, end].map((time) => clamp(this.plot.x(time), this.plot.left, this.plot.right));
    if (right - left > words.length * 6.6 + 7) this.add(left + 4, y, style, words);
  }

  // At the first free one of the [x, y], clear of the lines at these heights if that can be.
  somewhere(spots, lines, ...caption) {
    const clear = spots.filter(([, y]) => lines.every((at) => Math.abs(at + 4 - y) > 9));
    [...clear.slice(0, 12), ...spots].some(([x, y]) => this.add(x, y, ...caption));
  }
}
