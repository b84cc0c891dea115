// The table of links, and the loss and delay of each.

const SOURCES = {
  run: "Loss and damage are what the channel did. Delay is one-way, from sending to arrival.",
  capture:
    "One capture shows no sending times. The counts are those of railnet check. Delay is relative: " +
    "arrival minus the sender's time stamp, above the fastest telegram; drift between the clocks shows as a slope.",
};

function linkTable() {
  const stored = data.basis === "run" ? data.rejections : [];
  const rejections = (way) => stored.find(([link, sender]) => link === way.link && sender === way.ends[0][0])?.[2];
  const share = (count, way) => (count ? `${figure(count)} (${percent(count, way.arrived + way.lost)})` : "0");
  const rows = data.ways.map((way) => [
    way.link, wayName(way), way.codec, figure(way.arrived), share(way.lost, way), share(way.damaged, way),
    way.delay ? way.delay.join(" / ") : "-",
    ...(stored.length ? [rejections(way)] : []),
  ]);
  const delay = `${data.basis === "run" ? "Delay" : "Relative delay"}, ms: min / mean / max`;
  const numbers = ["Arrived", "Lost", "Damaged", delay].map((title) => [title, "number"]);
  const columns = [["Link"], ["Direction"], ["Codec", "tight"], ...numbers, ...(stored.length ? [["Rejected by the receiver"]] : [])];
  return html("div", { class: rows.length > 24 ? "scroll" : "wide" }, table(columns, rows));
}

function binsInView(way) {
  const named = way.bins.map(([index, arrived, lost, damaged, least, mean, most]) => (
    { start: index * data.binWidth, end: (index + 1) * data.binWidth, arrived, lost, damaged, least, mean, most }));
  return named.filter((bin) => inView(bin.start, bin.end));
}

function plotLoss(plot, bins, top, bottom, unplaced) {
  const faulty = bins.filter((bin) => bin.lost + bin.damaged);
  const most = Math.max(1, ...faulty.map((bin) => bin.lost + bin.damaged));
  const y = plot.valueAxis(top, bottom, 0, most, "", 1);
  const height = (count) => count && Math.max(bottom - y(count), 2.5);
  for (const { start, end, arrived, lost, damaged } of faulty) {
    const words = `${when(start)}: ${lost} lost (${percent(lost, arrived + lost)}), ${damaged} damaged, of ${arrived + lost}`;
    const base = bottom - height(lost);
    if (lost) plot.add(plot.span(start, end, base, height(lost), "bar-lost", hint(words)));
    if (damaged) plot.add(plot.span(start, end, base - height(damaged), height(damaged), "bar-damaged", hint(words)));
  }
  const width = data.timed ? (data.binWidth < 1 ? `${+(data.binWidth * 1000).toPrecision(3)} ms` : `${figure(data.binWidth)} s`) : counted(data.binWidth, "frame");
  plot.add(text(plot.right + 8, top + 18, "start", "", "lost, damaged"), text(plot.right + 8, top + 32, "start", "tick", `per ${width}`));
  if (!faulty.length && !unplaced) plot.add(text((plot.left + plot.right) / 2, (top + bottom) / 2 + 4, "middle", "tick", "none"));
}

function plotDelay(plot, bins, top, bottom) {
  const timed = bins.filter((bin) => bin.mean != null);
  const y = plot.valueAxis(top, bottom, 0, 1.1 * Math.max(...timed.map((bin) => bin.most), 0) || 1, " ms");
  let means = "";
  const ranges = timed.map(({ start, end, least, mean, most }, index) => {
    // A break in the line is a time in which nothing came.
    const isJoined = index && Math.abs(timed[index - 1].end - start) < data.binWidth / 2;
    means += `${isJoined ? "L" : "M"}${plot.x(start)} ${y(mean)}H${plot.x(end)}`;
    const words = `${when(start)}: min ${least}, mean ${mean}, max ${most} ms`;
    return plot.span(start, end, y(most) - 1, y(least) - y(most) + 2, "delay-range", hint(words));
  });
  plot.add(plot.clipped(top, bottom + 1, ranges, path(means, "delay-mean")));
  plot.add(text(plot.right + 8, top + 26, "start", "", data.basis === "run" ? "delay" : "relative delay"));
}

function linkPlot(way, width) {
  const plot = new Plot(width, way.delay ? 136 : 72, `Loss and delay of ${way.link}, ${wayName(way)}`);
  const bins = binsInView(way);
  plot.timeAxis(6, 52, !way.delay);
  const unplaced = way.bins.reduce((left, [, , lost]) => left - lost, way.lost);
  plotLoss(plot, bins, 6, 52, unplaced);
  if (way.delay) {
    plot.timeAxis(64, 116);
    plotDelay(plot, bins, 64, 116);
  }
  const rest = unplaced ? `; ${figure(unplaced)} lost at unknown times, and not plotted` : "";
  return [html("h3", {}, wayName(way), html("small", {}, `${way.link}, ${way.codec}${rest}`)), plot.node];
}

function linksSection() {
  const plotted = data.ways.filter((way) => way.bins);
  const unplotted = data.ways.length - plotted.length;
  section("links", "Loss and delay",
    remark(SOURCES[data.basis]),
    linkTable(),
    unplotted > 0 && note(`Not plotted, to keep this file small: the ${counted(unplotted, "direction")} with the fewest faults.`),
    legend([
      [box(10, 1, 6, 12, "bar-lost"), "lost (solid)"],
      [box(10, 1, 6, 12, "bar-damaged"), "damaged (hollow)"],
      [[box(0, 2, 28, 10, "delay-range"), path("M0 7H28", "delay-mean")], "delay: mean, and min to max"],
    ]),
    painted({ class: "wide" }, (width) => plotted.map((way) => linkPlot(way, width))));
}
