// The channels on a head, or as tiles if their names do not say where they are.

import { byId, element, rebuild, setLevel, setText, shape } from "./dom.js";

const UNIT = 100; // the radius of the circle through Fpz, T8, Oz and T7
const SKULL = 1.18 * UNIT;
const [SMALLEST, LARGEST] = [4, 19]; // the radius of an electrode
const FEW_TILES = 16;

export class Electrodes {
  constructor({ channels, positions }) {
    const points = positions.map((place) => place && [UNIT * place[0], -UNIT * place[1]]);
    const placed = points.filter(Boolean);
    const radius = radiusFor(placed);
    this.marks = channels.map((name, index) =>
      points[index] ? electrode(name, points[index], radius) : element("span", {}, name),
    );
    const tiles = this.marks.filter((_, index) => !points[index]);
    const reach = Math.max(SKULL + 16, ...placed.map((point) => Math.hypot(...point) + radius + 5));
    const head = byId("head");
    head.setAttribute("viewBox", `${-reach} ${-reach} ${2 * reach} ${2 * reach}`);
    head.replaceChildren(...outline(), ...this.marks.filter((_, index) => points[index]));
    head.toggleAttribute("hidden", placed.length === 0);
    byId("tiles").replaceChildren(...tiles);
    byId("tiles").className = placed.length === 0 && tiles.length <= FEW_TILES ? "few" : "";
  }

  show({ electrodes: { levels, findings }, live }, headline) {
    this.marks.forEach((mark, index) => setLevel(mark, levels[index]));
    const good = levels.filter((level) => level === "good").length;
    setText("electrode-count", live ? `${good} of ${levels.length} good` : "no signal");
    const lines = findings.map(({ level, title, detail }) => ({
      level,
      title,
      detail: title === headline.title ? "" : detail,
    }));
    rebuild("findings", lines, () =>
      lines.map(({ level, title, detail }) =>
        element("li", { class: level }, element("strong", {}, title), element("p", {}, detail)),
      ),
    );
  }
}

/** As large as it can be while most electrodes keep clear of their neighbours. */
function radiusFor(points) {
  const nearest = points
    .map((a) => Math.min(...points.map((b) => Math.hypot(a[0] - b[0], a[1] - b[1]) || Infinity)))
    .sort((a, b) => a - b);
  return Math.max(SMALLEST, Math.min(LARGEST, 0.48 * (nearest[nearest.length >> 3] ?? Infinity)));
}

function electrode(name, [x, y], radius) {
  const label = name.replace(/^EEG[\W_]*/i, "");
  const size = Math.min(0.8 * radius, (3 * radius) / label.length);
  return shape(
    "g",
    { transform: `translate(${x} ${y})` },
    shape("title", {}, name),
    shape("circle", { r: radius }),
    shape("text", { "font-size": size }, label),
  );
}

function outline() {
  const ear = (side) => shape("ellipse", { class: "outline", cx: side * SKULL, rx: 10, ry: 22 });
  const side = (x, text) => shape("text", { class: "side", x, y: -0.88 * SKULL }, text);
  return [
    ear(-1),
    ear(1),
    shape("path", { class: "outline", d: `M -16 ${2 - SKULL} L 0 ${-14 - SKULL} L 16 ${2 - SKULL}` }),
    shape("circle", { class: "outline", r: SKULL }),
    shape("path", { class: "guide", d: `M ${-SKULL} 0 H ${SKULL} M 0 ${-SKULL} V ${SKULL}` }),
    side(-0.9 * SKULL, "Left"),
    side(0.9 * SKULL, "Right"),
  ];
}
