"""Calibrate on one day, replay the next, and plot each trial's score to scores.png."""

import matplotlib.pyplot as plt
import numpy as np
from simulated import CLASSES, session

import bcimod

day1, day2 = session(day=1), session(day=2)
models = {
    "No adaptation": bcimod.calibrate(day1, CLASSES, adapt="none"),
    "Default decoder": bcimod.calibrate(day1, CLASSES),
}

figure, axes = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
for ax, (name, model) in zip(axes, models.items(), strict=True):
    result = bcimod.replay(model, day2)
    print(f"{name}: {result.accuracy:.0%}")
    for label in model.classes:
        trials = np.flatnonzero(np.array(result.labels) == label)
        ax.plot(trials, result.scores[trials], "o", label=label)
    ax.axhline(0, color="black")  # the decision boundary
    ax.set(title=f"{name}: {result.accuracy:.0%} correct", xlabel="Trial on day 2")
axes[0].set_ylabel("Score (positive means right)")
figure.legend(*axes[0].get_legend_handles_labels(), title="Cue", loc="outside right upper")
figure.savefig("scores.png")
