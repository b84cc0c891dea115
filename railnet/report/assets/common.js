// What all parts of the page share. Text enters the page only as text nodes and attributes.

const data = JSON.parse(document.getElementById("data").textContent);
const view = { from: 0, to: data.end, painters: [] };

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value != null) node.setAttribute(name, value);
  }
  for (const child of children.flat(3)) if (child || child === 0) node.append(child);
  return node;
}

const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const hint = (text) => svg("title", {}, text);
const text = (x, y, anchor, style, ...words) => svg("text", { x, y, "text-anchor": anchor, class: style }, words);
const line = (x1, y1, x2, y2, style, ...more) => svg("line", { x1, y1, x2, y2, class: style }, more);
const box = (x, y, width, height, style, ...more) => svg("rect", { x, y, width, height, class: style }, more);
const path = (d, style, ...more) => svg("path", { d, class: style }, more);
const linkButton = (words, onclick) => html("button", { class: "link", onclick }, words);
const note = (words) => html("p", { class: "note" }, words);
const remark = (words) => html("p", { class: "faint" }, words);

const figure = (number) => number.toLocaleString("en", { maximumFractionDigits: 6 });
const counted = (number, noun) => `${figure(number)} ${noun}${number === 1 ? "" : "s"}`;
const percent = (part, whole) => `${+((100 * part) / (whole || 1)).toPrecision(3)}%`;
const when = (time) => (data.timed ? `${time.toFixed(3)} s` : `frame ${Math.round(time)}`);
const cut = (words, most) => (words.length > most ? `${words.slice(0, Math.max(most - 1, 0))}…` : words);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const inView = (start, end = start) => end >= view.from && start <= view.to;
const wayName = (way) => `${way.ends[0][0]} → ${way.ends[1][0]}`;

// Columns are [title, class]; a row is a list of cells.
function table(columns, rows, rowAttributes = () => ({})) {
  const cells = (tag, row) => row.map((cell, index) => html(tag, { class: columns[index][1] }, cell));
  const head = html("thead", {}, html("tr", {}, cells("th", columns.map(([title]) => title))));
  return html("table", {}, head, html("tbody", {}, rows.map((row, i) => html("tr", rowAttributes(i), cells("td", row)))));
}

function section(id, title, ...children) {
  document.querySelector("main").append(html("section", { id }, html("h2", {}, title), children));
  document.getElementById("tools").append(html("a", { href: `#${id}` }, title));
}

// An element that is filled afresh whenever the time window changes.
function painted(attributes, paint) {
  const node = html("div", attributes);
  node.repaint = () => node.replaceChildren(fill(new DocumentFragment(), {}, [paint(node.clientWidth)]));
  view.painters.push(node.repaint);
  return node;
}

function showWindow(from, to) {
  const span = clamp(to - from, Math.min(data.timed ? 0.001 : 1, data.end), data.end);
  view.from = clamp(from, 0, data.end - span);
  view.to = span === data.end || to >= data.end ? data.end : view.from + span;
  for (const paint of view.painters) paint();
}

function showMoment(time, id) {
  const reach = Math.max(data.end / 40, data.timed ? 2 : 10);
  showWindow(time - reach, time + reach);
  document.getElementById(id)?.scrollIntoView();
}

function choice(name, options, onchange) {
  const items = options.map(([value, words]) => html("option", { value }, words));
  return html("select", { "aria-label": name, onchange }, html("option", { value: "" }, name), items);
}

function legend(items) {
  const item = ([shape, words]) => html("span", {}, svg("svg", { width: 28, height: 14 }, shape), words);
  return html("div", { class: "legend" }, items.filter(Boolean).map(item));
}

function ticks(low, high, about, least = 0) {
  const rough = Math.max((high - low) / about, least);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => power * factor >= rough * 0.999);
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, index) => +((first + index) * step).toPrecision(12) || 0);
}

// A drawing with time across it. All have the same margins, so that they can be read together.
class Plot {
  static count = 0;

  constructor(available, height, name) {
    const [margin, width] = [160, Math.max(available, 640)];
    Object.assign(this, { left: margin, right: width - margin, height });
    this.node = svg("svg", { width, height, class: "plot", role: "img", "aria-label": name });
    this.node.addEventListener("pointerdown", (event) => this.select(event));
  }

  x(time) {
    return this.left + ((time - view.from) / (view.to - view.from)) * (this.right - this.left);
  }

  add(...children) {
    fill(this.node, {}, children);
  }

  // The part of a period that is in view, never too thin to be seen.
  span(start, end, top, height, style, ...more) {
    if (!inView(start, end)) return null;
    const [left, right] = [start, end].map((time) => clamp(this.x(time), this.left, this.right));
    return box(left, top, Math.max(right - left, 1.5), height, style, more);
  }

  clipped(top, bottom, ...children) {
    const id = `clip${Plot.count++}`;
    const area = svg("clipPath", { id }, box(this.left, top, this.right - this.left, Math.max(bottom - top, 0)));
    return svg("g", { "clip-path": `url(#${id})` }, area, children);
  }

  timeAxis(top, bottom, labelled = true) {
    for (const tick of ticks(view.from, view.to, (this.right - this.left) / 70, data.timed ? 0 : 1)) {
      this.add(line(this.x(tick), top, this.x(tick), bottom, "grid"));
      if (labelled) this.add(text(this.x(tick), bottom + 14, "middle", "tick", figure(tick)));
    }
    if (labelled) this.add(text(this.right + 24, bottom + 14, "start", "tick", data.timed ? "time, s" : "frame"));
    this.add(box(this.left, top, this.right - this.left, bottom - top, "frame"));
  }

  // Gives the function from a value to its height.
  valueAxis(top, bottom, low, high, unit, least = 0) {
    const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - top);
    for (const tick of ticks(low, high, Math.max((bottom - top) / 45, 3), least)) {
      this.add(line(this.left - 4, y(tick), this.left, y(tick), "frame"));
      this.add(text(this.left - 7, y(tick) + 4, "end", "tick", figure(tick) + unit));
    }
    return y;
  }

  // Dragging across a plot zooms them all.
  select(down) {
    if (down.button) return;
    const at = (event) => clamp(event.clientX - this.node.getBoundingClientRect().left, this.left, this.right);
    const start = at(down);
    const brush = this.node.appendChild(box(start, 0, 0, this.height, "brush"));
    const dragging = new AbortController();
    const on = (name, act) => addEventListener(name, act, { signal: dragging.signal });
    const end = () => (dragging.abort(), brush.remove());
    const time = (x) => view.from + ((x - this.left) / (this.right - this.left)) * (view.to - view.from);
    on("pointermove", (move) => fill(brush, { x: Math.min(start, at(move)), width: Math.abs(at(move) - start) }, []));
    on("pointercancel", end);
    on("pointerup", (up) => {
      end();
      if (Math.abs(at(up) - start) > 4) showWindow(time(Math.min(start, at(up))), time(Math.max(start, at(up))));
    });
  }
}
