// What the three charts share. uPlot draws them.

import { byId } from "./dom.js";

const FAMILY = 'system-ui, "Segoe UI", sans-serif';
const style = getComputedStyle(document.documentElement);

/** The present value of one of the style sheet's colours. */
export const colour = (name) => style.getPropertyValue(`--${name}`).trim();

/** A font for drawing on a chart's canvas, whose unit is the screen's own pixel. */
export const font = (size) => `600 ${size * devicePixelRatio}px ${FAMILY}`;

export function axis(options) {
  return {
    stroke: () => colour("muted"),
    font: `12px ${FAMILY}`,
    grid: { stroke: () => colour("line"), width: 1 },
    ticks: { show: false },
    gap: 4,
    ...options,
  };
}

export function line(name, options = {}) {
  return { stroke: () => colour(name), width: 2, points: { show: false }, ...options };
}

/** A chart that fills an element, and follows its size. */
export class Chart {
  constructor(id, options) {
    const box = byId(id);
    const size = () => ({ width: box.clientWidth || 300, height: box.clientHeight || 100 });
    const plain = { legend: { show: false }, cursor: { show: false }, padding: [8, 12, 0, 0] };
    const empty = options.series.map(() => []);
    this.plot = new uPlot({ ...plain, ...size(), ...options }, empty, box);
    this.observer = new ResizeObserver(() => this.plot.setSize(size()));
    this.observer.observe(box);
  }

  show(columns) {
    this.plot.setData(columns);
  }

  destroy() {
    this.observer.disconnect();
    this.plot.destroy();
  }
}

/** A chart of values over the trials. `vertical` has the y scale's `range` and the axis's options. */
export function courseChart(id, series, { range, ...vertical }) {
  const steps = [5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000];
  return new Chart(id, {
    series: [{}, ...series],
    scales: {
      x: { time: false, range: (_, first, last) => [(first ?? 1) - 1, Math.max(last ?? 0, 20)] },
      y: { range },
    },
    axes: [axis({ size: 20, incrs: steps, space: 40, grid: { show: false } }), axis(vertical)],
  });
}

/** The numbers of the last `length` of `count` trials. */
export const lastNumbers = (length, count) => Array.from({ length }, (_, i) => count - length + i + 1);
