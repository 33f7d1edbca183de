// The control signal, over a band for each cue with the decision at its end.

import { Chart, axis, colour, font, line } from "./chart.js";
import { classColour, legendEntry, percent, rebuild, setText } from "./dom.js";

const LABELS = 20; // the height of the strip above the chart that names the cues

export class Control {
  constructor(model) {
    this.classes = model.classes;
    // With two classes the values are -v and v, so one line shows both.
    this.binary = model.classes.length === 2;
    this.drawn = this.binary ? [1] : model.classes.map((_, index) => index);
    this.trace = { span: 30, trials: [], gaps: [] };
    this.limit = 1;
    const lines = this.drawn.map((index) => line(this.binary ? "text" : classColour(index)));
    const seconds = (_, ticks) => ticks.map((tick) => (tick ? `${tick} s` : "now"));
    this.chart = new Chart("control-chart", {
      series: [{}, ...lines],
      padding: [LABELS, 14, 0, 0],
      scales: {
        x: { time: false, range: () => [-this.trace.span, 0] },
        y: { range: () => [-this.limit, this.limit] },
      },
      axes: [
        axis({ size: 20, incrs: [5, 10], space: 60, values: seconds, grid: { show: false } }),
        axis({ size: 34, space: 36 }),
      ],
      hooks: { drawClear: [(plot) => this.drawBands(plot)] },
    });
    const arrows = this.binary ? ["down: ", "up: "] : [];
    rebuild("classes", model.classes, (names) =>
      names.map((name, index) => legendEntry((arrows[index] ?? "") + name, classColour(index))),
    );
  }

  show({ trace, gain }) {
    this.trace = trace;
    // The values' root mean square is at most 1.5, which one of them can exceed if there are more.
    if (gain) this.limit = 1.6 * gain * Math.sqrt(this.classes.length - 1);
    const columns = this.drawn.map((index) => trace.values.map((values) => values?.[index] ?? null));
    this.chart.show([trace.times, ...columns]);
    let summary = gain === 0 ? "The host has turned it off." : "";
    if (trace.agreement !== null) {
      summary = `It followed the cue ${percent(trace.agreement)} of the time in recent trials.`;
    }
    setText("agreement", summary);
  }

  drawBands(plot) {
    const { ctx, bbox } = plot;
    const x = (time) => plot.valToPos(Math.min(Math.max(time, -this.trace.span), 0), "x", true);
    ctx.save();
    ctx.font = font(12);
    ctx.textBaseline = "middle";
    for (const trial of this.trace.trials) {
      const [left, right] = [x(trial.start), x(trial.end)];
      // With two classes, only the half in which the signal should lie is shaded.
      const half = this.binary && trial.cue !== null;
      const height = half ? bbox.height / 2 : bbox.height;
      ctx.fillStyle = colour(classColour(trial.cue));
      ctx.globalAlpha = half ? 0.22 : 0.14;
      ctx.fillRect(left, bbox.top + (half && trial.cue === 0 ? height : 0), right - left, height);
      ctx.globalAlpha = 1;
      ctx.fillRect(left, bbox.top - 2 * devicePixelRatio, right - left, 2 * devicePixelRatio);
      this.drawLabels(ctx, trial, left, right, bbox.top - (LABELS / 2 + 1) * devicePixelRatio);
    }
    for (const gap of this.trace.gaps) this.drawGap(ctx, bbox, ...gap.map(x));
    ctx.restore();
  }

  drawGap(ctx, { top, height }, left, right) {
    const text = "bad signal";
    ctx.fillStyle = colour("bad");
    ctx.globalAlpha = 0.1;
    ctx.fillRect(left, top, right - left, height);
    ctx.globalAlpha = 1;
    ctx.textAlign = "center";
    const y = top + height / 2 - 10 * devicePixelRatio;
    if (ctx.measureText(text).width <= right - left) ctx.fillText(text, (left + right) / 2, y);
  }

  /** The cue's name and the decision, or as much of them as there is room for. */
  drawLabels(ctx, trial, left, right, y) {
    const cue = trial.cue === null ? "" : this.classes[trial.cue];
    const decided = trial.label === null ? "none" : this.classes[trial.label];
    let outcome = "";
    if (trial.decided) outcome = !cue ? decided : trial.label === trial.cue ? "✓" : "✗";
    const fits = (text) => ctx.measureText(text).width <= right - left;
    if (outcome === "✗" && fits(`${cue}  ✗ ${decided}`)) outcome = `✗ ${decided}`;
    ctx.textAlign = "left";
    if (fits(`${cue} ${outcome}`)) ctx.fillText(cue, left, y);
    const verdict = trial.label === trial.cue ? "good" : "bad";
    ctx.fillStyle = colour(cue ? verdict : classColour(trial.label));
    ctx.textAlign = "right";
    if (fits(outcome)) ctx.fillText(outcome, right, y);
  }

  destroy() {
    this.chart.destroy();
  }
}
