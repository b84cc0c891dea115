// Elements are described again for each frame and patched in place, so that focus, scrolling and
// a click in progress survive. Strings only ever become text nodes.

const SVG = "http://www.w3.org/2000/svg";

export const $ = (selector) => document.querySelector(selector);

export function h(tag, attributes = {}, ...children) {
  return { tag, attributes, children };
}

const isGiven = (value) => value !== null && value !== undefined && value !== false;

export function render(parent, ...children) {
  const wanted = children.flat(Infinity).filter((child) => isGiven(child) && child !== "");
  wanted.forEach((child, index) => {
    let node = parent.childNodes[index];
    if (node?.localName !== child.tag || !node) {
      const made = create(child, parent);
      if (node) node.replaceWith(made);
      else parent.append(made);
      node = made;
    }
    if (child.tag) update(node, child);
    else if (node.data !== String(child)) node.data = child;
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function create({ tag }, parent) {
  if (!tag) return document.createTextNode("");
  const drawn = tag === "svg" || parent.namespaceURI === SVG;
  return drawn ? document.createElementNS(SVG, tag) : document.createElement(tag);
}

function update(node, { attributes, children }) {
  for (const name of node.getAttributeNames()) {
    if (!isGiven(attributes[name])) node.removeAttribute(name);
  }
  for (const [name, value] of Object.entries(attributes)) {
    if (isGiven(value) && node.getAttribute(name) !== String(value)) node.setAttribute(name, value);
  }
  render(node, children);
}

export const text = (x, y, words, style = "") => h("text", { x, y, class: style }, words);
export const path = (d, style) => h("path", { d, class: style });

const LETTERS = { green: "G", yellow: "Y", red: "R" };

// A lit lamp shows its initial; a dark one, a dash.
export function lamp(x, y, aspect, sign = LETTERS[aspect] ?? "–", rounding = 8) {
  return h("g", { class: `lamp ${aspect}` },
    h("rect", { x: x - 8, y: y - 8, width: 16, height: 16, rx: rounding, class: "face" }),
    text(x, y + 4, sign, "middle"));
}
