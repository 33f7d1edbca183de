// What changes once a trial: the accuracy, the confusion matrix and the drift.

import { courseChart, lastNumbers, line } from "./chart.js";
import { byId, classColour, element, legendEntry, percent, rebuild, setText } from "./dom.js";

export class Results {
  constructor(model) {
    this.model = model;
    this.adapts = model.adapt !== "none";
    const lines = [
      line("idle", { width: 1.5, dash: [2, 3] }),
      line("idle", { width: 1.5, dash: [6, 4], show: this.adapts }),
      line("text"),
    ];
    this.accuracy = courseChart("accuracy-chart", lines, {
      range: () => [0, 1.03],
      size: 42,
      splits: () => [0, 0.5, 1],
      values: (_, ticks) => ticks.map(percent),
    });
    this.drift = courseChart("drift-chart", [line("text")], {
      range: (_, __, most) => [0, Math.max(2, Math.ceil(most ?? 0))],
      size: 28,
      incrs: [1, 2, 5, 10, 20, 50, 100, 1000],
      space: 22,
    });
    setText("drift-title", `Drift since ${model.origin}`);
    rebuild("accuracy-legend", this.adapts, () => [
      legendEntry("last 20", "text"),
      ...(this.adapts ? [legendEntry("without learning", "idle", "dashed")] : []),
      legendEntry("chance", "idle", "dotted"),
    ]);
  }

  show({ trials, drift }) {
    this.showAccuracy(trials);
    this.showConfusion(trials.confusion);
    this.showDrift(drift);
  }

  showAccuracy({ count, cued, correct, unadapted_correct: unadapted, recent, course }) {
    const none = count ? `none of ${count} trials had a class` : "no trial yet";
    setText("accuracy-value", cued ? percent(correct / cued) : "–");
    setText("accuracy-of", cued ? `${correct} of ${cued} trials` : none);
    const parts = [];
    if (cued && this.adapts) parts.push(`Without learning: about ${percent(unadapted / cued)}.`);
    if (cued > recent.length) {
      parts.push(`Last ${recent.length}: ${percent(recent.filter(Boolean).length / recent.length)}.`);
    }
    if (this.model.accuracy !== null) parts.push(`Calibration: ${percent(this.model.accuracy)}.`);
    setText("accuracy-detail", parts.join(" "));
    this.accuracy.show([
      lastNumbers(course.length, cued),
      course.map(() => 1 / this.model.classes.length),
      course.map((point) => point[1]),
      course.map((point) => point[0]),
    ]);
  }

  showConfusion(rows) {
    const { classes } = this.model;
    const undecided = rows.some((row) => row[classes.length]);
    const heading = (scope, index) => {
      const name = classes[index] ?? "none";
      const cell = element("th", { scope, title: name }, name);
      cell.style.color = `var(--${classColour(index < classes.length ? index : null)})`;
      return cell;
    };
    const columns = [...classes.keys(), ...(undecided ? [classes.length] : [])];
    const body = rows.map((row, cue) => {
      const total = row.reduce((sum, count) => sum + count) || 1;
      const cells = columns.map((decision) => {
        const cell = element("td", { class: decision === cue ? "right" : "" }, `${row[decision]}`);
        const tint = `var(--${decision === cue ? "good" : "bad"}) ${(55 * row[decision]) / total}%`;
        cell.style.background = `color-mix(in srgb, ${tint}, var(--page))`;
        return cell;
      });
      return element("tr", {}, heading("row", cue), ...cells);
    });
    const top = element("tr", {}, element("th"), ...columns.map((index) => heading("col", index)));
    byId("matrix").style.setProperty("--cell", `${130 / classes.length}px`);
    byId("matrix").style.setProperty("--column", `${100 / columns.length}%`);
    byId("matrix").replaceChildren(top, ...body);
  }

  showDrift({ size, word, towards, count, course }) {
    const known = size !== null;
    setText("drift-value", known ? `${size.toFixed(1)} SD` : "–");
    setText("drift-of", known ? word : "too few trials yet");
    let detail = "";
    if (known && word === "small") {
      detail = "It favours no class by much.";
    } else if (known) {
      const subject = this.adapts ? "Without learning, decisions would" : "Decisions";
      detail = `${subject} lean towards ${this.model.classes[towards]}.`;
    }
    setText("drift-detail", detail);
    this.drift.show([lastNumbers(course.length, count), course]);
  }

  showAmplitude(share) {
    const text = `Amplitude: ${percent(share)} of that at ${this.model.origin}.`;
    setText("amplitude", share === null ? "" : text);
  }

  destroy() {
    this.accuracy.destroy();
    this.drift.destroy();
  }
}
