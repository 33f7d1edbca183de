// Building the page. Names come from hosts and files, so all text goes in as text, never as HTML.

const CLASS_COLOURS = 6;
const drawn = new Map();

export const byId = (id) => document.getElementById(id);

export function element(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function shape(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export function setText(id, text) {
  const node = byId(id);
  if (node.textContent !== text) node.textContent = text;
}

export function setLevel(node, level) {
  if (node.getAttribute("class") !== level) node.setAttribute("class", level);
}

/** Replace an element's children by `build(data)`, unless it already shows that data. */
export function rebuild(id, data, build) {
  const key = JSON.stringify(data);
  if (drawn.get(id) === key) return;
  drawn.set(id, key);
  byId(id).replaceChildren(...build(data));
}

/** An entry of a legend, whose line has the colour of the style sheet's variable `name`. */
export function legendEntry(text, name, line = "") {
  const sample = element("i", { class: line });
  sample.style.setProperty("--level", `var(--${name})`);
  return element("span", {}, sample, text);
}

export const classColour = (index) => (index === null ? "idle" : `class-${index % CLASS_COLOURS}`);
export const percent = (share) => `${Math.round(100 * share)}%`;
