// The time-distance diagram, with the outages of the links beneath it.

// State: [style, letter, what the legend says]. Each differs in pattern as well as in colour.
const ASPECTS = {
  red: ["aspect-red", "R", "R red"],
  yellow: ["aspect-yellow", "Y", "Y yellow"],
  green: ["aspect-green", "G", "G green"],
  dark: ["aspect-other", "D", "D dark"],
  closed: ["road-closed", "closed", "road closed"],
  open: ["road-open", "open", "road open"],
};
const aspectOf = (state) => (Object.hasOwn(ASPECTS, state) ? ASPECTS[state] : ["aspect-other", state]);
const FILLS = new Map(Object.entries({
  clear: "clear", vacant: "clear", free: "clear", zone: "clear",
  occupied: "occupied", disturbed: "disturbed", set: "reserved", failed: "failed-section",
}));
// A block's other states are steps of its sequence; those of any other section are failures.
const fillOf = ({ source, kind }, state) =>
  FILLS.get(state) ?? FILLS.get(data.journey.looks[source]?.[state]) ?? (kind === "block" ? "reserved" : "failed-section");
const spelled = (state, fill) => (fill === "failed-section" ? state.toUpperCase() : state).replaceAll("-", " ");
const metres = (position) => `${figure(Math.round(position))} m`;
// How far the track of a train or a place is the same rails as this one.
const reachOn = (track, each) => (each.track === track.name ? track.length : track.shared[each.track] ?? -1);
// Whether they are side by side, in a loop, anywhere from `low` to `high`.
const isApart = (track, each, low, high = low) => (track.apart[each.track] ?? []).some(([start, end]) => start < high && low < end);
const endOf = (track) => track.rejoins ?? track.length;
const LABEL = 14;
const PLACES = (data.journey?.places ?? []).map(({ place, states }) => ({ ...place, states }));

// From [[time, state]] to [start, end, state], of those in view.
function periods(changes) {
  const all = changes.map(([start, state], index) => [start, changes[index + 1]?.[0] ?? data.journey.statesUntil, state]);
  return all.filter(([start, end]) => start < end && inView(start, end));
}

// If several devices report one section, each gets a lane: the one nearest to its own end.
function sectionsOn(track) {
  const parts = PLACES.filter((each) => each.at == null)
    .map((each) => ({ ...each, low: Math.max(each.low, track.turnout), high: Math.min(each.high, reachOn(track, each), endOf(track)) }))
    .filter((each) => each.low < each.high && !isApart(track, each, each.low, each.high)).sort((one, other) => one.high - other.high);
  const longest = new Map(parts.map((each) => [JSON.stringify([each.source, each.name]), each]));
  const isAlike = (one, other) => Math.abs(one.low - other.low) + Math.abs(one.high - other.high) < (one.high - one.low) / 4;
  const all = [...longest.values()];
  return [...Map.groupBy(all, (each) => all.find((other) => isAlike(each, other))).values()].flatMap((sharing) =>
    sharing.sort((one, other) => other.direction - one.direction).map((each, lane) => {
      const at = (edge) => each.low + ((each.high - each.low) * edge) / sharing.length;
      const isLast = lane === sharing.length - 1;
      return { ...each, low: at(lane), high: at(lane + 1), isShared: sharing.length > 1, isFirst: !lane, isLast };
    }));
}

function drawSections(plot, captions, sections, y) {
  const names = spread(sections.map((each) => y((each.low + each.high) / 2)), LABEL * (1 + sections.some((each) => each.isShared)));
  sections.forEach((each, index) => {
    const [top, bottom] = [y(each.high), y(each.low)];
    for (const [start, end, state] of periods(each.states)) {
      const fill = fillOf(each, state);
      const words = `${each.name} at ${each.source}: ${state} from ${when(start)} to ${when(end)}`;
      plot.add(plot.span(start, end, top, bottom - top, fill, hint(words)));
      if (!["clear", "occupied"].includes(fill) && bottom - top > 15)
        captions.within(start, end, (top + bottom) / 2 + 4, "state-name", spelled(state, fill));
    }
    const bracket = plot.left - 62;
    const name = (words, offset, style) => text(bracket - 4, names[index] + offset, "end", style, hint(words), cut(words, Math.floor(bracket / 6.3)));
    plot.add(
      [each.isLast && top, each.isFirst && bottom].map((at) => at && line(plot.left, at, plot.right, at, "place")),
      path(`M${bracket + 4} ${top + 1.5}h-4V${bottom - 1.5}h4`, "frame"),
      each.isShared ? [name(each.name, -2, ""), name(`at ${each.source}`, 11, "tick")] : name(each.name, 4, ""));
  });
}

function drawSignals(plot, captions, signals, heights) {
  const names = spread(heights, LABEL);
  signals.forEach((each, index) => {
    const at = heights[index];
    for (const [start, end, state] of periods(each.states)) {
      const [style, letter] = aspectOf(state);
      const [left, right] = [start, end].map((time) => clamp(plot.x(time), plot.left, plot.right));
      const words = `${each.name} at ${metres(each.at)}: ${state} from ${when(start)} to ${when(end)}`;
      plot.add(line(left, at, Math.max(right, left + 1), at, style, hint(words)));
      captions.within(start, end, letter.length > 1 ? at - 9 : at + 4, "aspect-name", letter);
    }
    const name = `${{ 1: "▲ ", "-1": "▼ " }[each.direction] ?? ""}${each.name}`;
    plot.add(line(plot.right, at, plot.right + 6, names[index], "place"),
      text(plot.right + 8, names[index] + 4, "start", "", hint(each.name), cut(name, Math.floor(plot.left / 6.8))));
  });
}

// The samples in view, and one on either side.
function nearView(samples) {
  return samples.filter((_, index) => inView(samples[index - 1]?.[0] ?? samples[index][0], samples[index + 1]?.[0] ?? samples[index][0]));
}

// Front and rear; nothing if the train is not on the track then.
function endsAt({ samples }, time) {
  const index = samples.findLastIndex((each) => each[0] <= time);
  const [one, next] = [samples[index], samples[index + 1]];
  if (!one || !next) return [];
  return [1, 2].map((column) => one[column] + ((next[column] - one[column]) * (time - one[0])) / (next[0] - one[0]));
}

// `end` is where the train's own track parts from the one that is drawn.
function drawTrain(plot, train, y, low, end) {
  const point = (time, position) => `${plot.x(time).toFixed(1)} ${y(position).toFixed(1)}`;
  const samples = nearView(train.samples);
  if (!samples.length) return;
  const [fronts, rears] = [1, 2].map((column) => samples.map((each) => point(each[0], each[column])));
  const limits = nearView(train.authority).map(([time, limit], index, all) => {
    const until = all[index + 1]?.[0] ?? Math.min(train.samples.at(-1)[0], data.journey.limitsUntil);
    const at = clamp(limit, low, end);
    return limit == null || until < time ? "" : `${all[index - 1]?.[1] == null ? "M" : "L"}${point(time, at)}L${point(until, at)}`;
  });
  const marks = train.marks.filter(([time]) => inView(time) && endsAt(train, time).length).map(([time, , words]) =>
    path(`M${point(time, endsAt(train, time)[0])}m0 -5l5 5l-5 5l-5 -5z`, "working", hint(`${when(time)}: ${words}`)));
  plot.add(plot.clipped(y(end), y(low),
    path(`M${[...fronts, ...rears.toReversed()].join("L")}Z`, "train", hint(train.name)),
    path(`M${rears.join("L")}`, "rear"), path(`M${fronts.join("L")}`, "front")));
  plot.add(plot.clipped(y(end) - 5, y(low) + 5, path(limits.join(""), "authority", hint(`limit of ${train.name}'s authority`)), marks));
}

function nameTrain(captions, train, y, low, end, lines) {
  const [from, to] = [Math.max(train.samples[0][0], view.from), Math.min(train.samples.at(-1)[0], view.to)];
  const times = from < to ? range(0, 60).map((step) => from + ((to - from) * (step + 0.4)) / 60) : [];
  const spots = (positionAt, offset) => times.map((time) => [time, positionAt(time)])
    .filter(([, at]) => at >= low && at <= end).map(([time, at]) => [captions.plot.x(time), y(at) + offset]);
  captions.somewhere(spots((time) => endsAt(train, time).reduce((front, rear) => front + rear, 0) / 2 || NaN, 5), lines, "train-name", train.name, 9.5);
  const limitAt = (time) => clamp(train.authority.findLast((each) => each[0] <= time)?.[1] ?? NaN, low, end);
  captions.somewhere(spots(limitAt, 13), lines, "authority-name", `limit of ${train.name}`);
  for (const [time, caption] of train.marks) {
    const [x, at] = [captions.plot.x(time), endsAt(train, time)[0]];
    const left = x - 8 - caption.length * 6.3;
    const around = [[left, -5], [left, 4], [x + 8, 14], [left, -15], [x + 8, 24]].map(([start, offset]) => [start, y(at) + offset]);
    if (inView(time) && at >= low && at <= end) captions.somewhere(around, lines, "working-name", caption, 6.3);
  }
}

function drawViolations(plot, top, bottom, captions) {
  for (const { time, invariant, text: words } of data.journey.violations.filter((each) => inView(each.time))) {
    const [x, caption] = [plot.x(time), `✖ ${invariant}`];
    plot.add(line(x, top - 2, x, bottom, "violation", hint(`${when(time)}, ${invariant}: ${words}`)));
    captions?.add(x - 5, top - 5, "violation-name", caption, 7.5) || captions?.add(x - caption.length * 7.5, top - 5, "violation-name", caption, 7.5);
  }
}

function trackPlot(track, width) {
  const { trains, outages } = data.journey;
  // A branch is drawn from its turnout; the rails before that are on the track that it leaves.
  const [low, high] = [track.turnout, endOf(track)];
  const reach = (each) => Math.min(reachOn(track, each), high);
  const sections = sectionsOn(track);
  const signals = PLACES.filter((each) => each.at != null && each.at >= low && each.at <= reach(each) && !isApart(track, each, each.at));
  // The trains in a loop are drawn on the main track too, to show where they pass.
  if (track.rejoins && !sections.length && !signals.length) return [];
  const tall = data.journey.tracks.filter((each) => !each.turnout && !each.rejoins).length > 1 ? 240 : 420;
  const forLanes = Math.min(Math.max(...sections.map((each) => (32 * (high - low)) / (each.high - each.low))), 560);
  const height = Math.max(tall * (1 - low / high), 96, forLanes, Math.min(Math.max(signals.length * 26, sections.length * 20), 1600));
  const [top, bottom] = [22, 22 + height];
  const plot = new Plot(width, bottom + 22, `Time and distance on ${track.name}`);
  const captions = new Captions(plot);
  plot.timeAxis(top, bottom);
  const y = plot.valueAxis(top + 9, bottom - 9, low, high, " m");
  const heights = spread(signals.map((each) => y(each.at) - each.direction / 100), 12);
  const isHere = (outage) => outage.tracks.some((name) => reach({ track: name }) >= 0);
  const cuts = outages.filter(isHere).flatMap((each) => each.cut).filter(([start, end]) => start < end && inView(start, end));
  const named = new Captions(plot);
  const running = trains.filter((train) => reach(train) > low && !(track.rejoins && isApart(track, train, (low + high) / 2)));
  for (const train of running) nameTrain(captions, train, y, low, reach(train), heights);
  drawSections(plot, captions, sections, y);
  plot.add(svg("g", { class: "shade" }, cuts.map(([start, end]) => plot.span(start, end, top, height))));
  drawSignals(plot, captions, signals, heights);
  const turnouts = data.journey.tracks.flatMap((each) => {
    const isLoop = each.rejoins && !track.turnout && !track.rejoins && track.name in each.shared;
    if (isLoop) return [[each.turnout, `${each.name} begins`], [each.rejoins, `${each.name} ends`]];
    return each.shared[track.name] === each.turnout ? [[each.turnout, `turnout to ${each.name}`]] : [];
  });
  for (const [position, words] of turnouts.filter(([position]) => low < position && position < high)) {
    const at = y(position);
    plot.add(line(plot.left, at, plot.right, at, "turnout"));
    captions.somewhere([-4, 13].map((offset) => [plot.right - words.length * 6.6 - 2, at + offset]), heights, "tick", words);
  }
  for (const train of running) drawTrain(plot, train, y, low, reach(train));
  drawViolations(plot, top, bottom, named);
  for (const [start] of cuts) named.add(Math.max(plot.x(start), plot.left), top - 5, "tick", "cut", 8);
  plot.add(captions.nodes, named.nodes);
  return [html("h3", {}, track.name, low > 0 && html("small", {}, `from its turnout at ${metres(low)}`)), plot.node];
}

function outagePlot(width) {
  const { outages } = data.journey;
  const [top, pitch] = [4, 24];
  const bottom = top + outages.length * pitch;
  const plot = new Plot(width, bottom + 22, "Outages of the links");
  plot.timeAxis(top, bottom);
  outages.forEach(({ link, way, cut: cuts, down }, index) => {
    const y = top + index * pitch;
    const bars = (spans, offset, style, what) => spans.map(([start, end]) =>
      plot.span(start, end, y + offset, 8, style, hint(`${link}, ${way}: ${what} from ${when(start)} to ${when(end)}`)));
    plot.add(line(plot.left, y, plot.right, y, "place"), bars(cuts, 3, "dead", "cut"), bars(down, 13, "down", "timed out"),
      text(plot.left - 7, y + 16, "end", "", hint(way), cut(way, Math.floor(plot.left / 6.8))),
      text(plot.right + 8, y + 16, "start", "tick", hint(link), cut(link, Math.floor(plot.left / 6.8))));
  });
  drawViolations(plot, top, bottom);
  const key = legend([
    [box(0, 3, 28, 8, "dead"), "cut: no telegram gets through (also grey across the diagram)"],
    [box(0, 3, 28, 8, "down"), "down: the receiver has timed out"],
  ]);
  return [html("h3", {}, "Outages"), key, plot.node];
}

function diagramLegend() {
  const { trains, violations } = data.journey;
  const distinct = (words) => [...new Set(words)].sort();
  const shown = PLACES.flatMap((place) => place.states.map(([, state]) => ({ state, fill: place.at == null && fillOf(place, state) })));
  const aspects = distinct(shown.filter(({ fill }) => !fill).map(({ state }) => state));
  const fills = Map.groupBy(shown.filter(({ fill }) => fill && fill !== "clear"), ({ fill }) => fill);
  const order = Object.keys(ASPECTS);
  const sample = (style) => line(0, 7, 28, 7, style);
  return legend([
    trains.length && [[box(0, 3, 28, 8, "train"), line(0, 3, 28, 3, "front"), line(0, 11, 28, 11, "rear")], "train (bold edge: front)"],
    trains.some((each) => each.authority.length) && [sample("authority"), "limit of authority"],
    trains.some((each) => each.marks.length) && [path("M14 2l5 5l-5 5l-5 -5z", "working"), "mode, brake or permission"],
    ...order.filter((state) => aspects.includes(state)).map(aspectOf).map(([style, , words]) => [sample(style), words]),
    aspects.some((state) => !order.includes(state)) && [sample("aspect-other"), "equipment, with its state"],
    ...[...fills].map(([style, names]) => [box(0, 1, 28, 12, style), style === "reserved" ? "other state, as written" : distinct(names.map(({ state }) => spelled(state, style))).join(", ")]),
    violations.length && [line(14, 0, 14, 14, "violation"), "✖ violation"],
  ]);
}

function diagramSection() {
  const { tracks, outages, notes } = data.journey;
  if (!tracks.length && !outages.length) return;
  const hasLanes = (track) => sectionsOn(track).some((each) => each.isShared);
  section("diagram", "Time and distance",
    remark("Trains are where they really were. Aspects, sections and limits are what the equipment showed. ▲ and ▼ give the direction that a signal governs." +
      (data.journey.tracks.some(hasLanes) ? " Where several devices report one section, its band is divided among them." : "")),
    notes.map(note), diagramLegend(),
    painted({ class: "wide" }, (width) => [tracks.map((track) => trackPlot(track, width)), outages.length > 0 && outagePlot(width)]));
}
