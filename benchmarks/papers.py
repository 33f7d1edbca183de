"""Reproduces the papers' findings on synthetic features, and plots them.

    python benchmarks/papers.py FOLDER

The exit status is 1 if a finding does not hold.
"""

import argparse
import sys
from itertools import islice
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.linalg import sqrtm
from scipy.stats import multivariate_normal, norm

from bcimod import AdaptiveLDA
from bcimod.classifiers.batch_em import intention, iterate
from bcimod.classifiers.gaussian import Gaussians
from bcimod.classifiers.rules import RULES
from bcimod.decoding.playback import simulated_error

COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00"]
SIGNALS = {"none": None, "64% right": (4, 5), "84% right": (2.5, 5), "97% right": (1, 5)}
PERFECT = "always right"


class Clouds:
    """Two equally likely Gaussian classes with one covariance."""

    def __init__(self, centre, delta, covariance):
        self.delta, self.covariance = np.array(delta, float), np.array(covariance, float)
        self.means = np.array(centre) + np.outer([-0.5, 0.5], self.delta)
        self.overall = self.covariance + np.outer(self.delta, self.delta) / 4

    def draw(self, trials, rng):
        y = rng.permutation(np.arange(trials) % 2)
        return self.means[y] + rng.multivariate_normal([0, 0], self.covariance, trials), y

    def error(self, lda):
        """The exact error rate of a linear classifier, in per cent."""
        w = lda.coef_[0]
        margins = (self.means @ w + lda.intercept_) * [-1, 1]
        return 100 * norm.sf(margins / np.sqrt(w @ self.covariance @ w)).mean()

    def least_error(self):
        return 100 * norm.sf(np.sqrt(self.delta @ np.linalg.solve(self.covariance, self.delta)) / 2)

    def plot(self, axes, colours, **style):
        outline(axes, self.means, [self.covariance] * 2, colours, **style)


def outline(axes, means, covariances, colours, **style):
    turn = np.linspace(0, 2 * np.pi, 60)
    for mean, covariance, colour in zip(means, covariances, colours, strict=True):
        ring = np.linalg.cholesky(covariance) @ [np.cos(turn), np.sin(turn)]
        axes.plot(*(mean[:, None] + ring), color=colour, **style)
    axes.set(aspect="equal", xticks=[], yticks=[])


def error_signal(name, correct, rng):
    if name == PERFECT:
        return float(not correct)
    return 0.5 if name == "none" else simulated_error(correct, SIGNALS[name], rng)


def show(title, columns, rows):
    print(f"\n{title}\n{'':36}" + "".join(f"{column:>14}" for column in columns))
    for name, values in rows.items():
        print(f"{name:36}" + "".join(f"{value:14.1f}" for value in values))


def vidaurre_1(_, rng):
    """Which rule follows which change, at low rates since the paper assumes ideal estimates."""
    rules = ["none", "pmean", "pmean-gcov", "scaling"]
    before = Clouds([0, 0], [3, 0], np.eye(2))
    tilted = np.array([[1, 1.6], [1.6, 3.2]])
    turned = np.array([[1.0, -1.4], [-1.4, 2.4]])
    stretch = np.array([[1.6, 1.1], [1.1, 1.2]]) @ np.linalg.inv(sqrtm(before.overall).real)
    # Each change, and the rules that the paper says follow it.
    changes = {
        "a: shift along the boundary": (Clouds([0, 3], [3, 0], np.eye(2)), rules),
        "b: any shift": (Clouds([2, 3], [3, 0], np.eye(2)), rules[1:]),
        "c: as a, and a shear": (Clouds([0, 3], tilted @ [3, 0], tilted), rules[:2]),
        "d: as b, and a shear": (Clouds([2, 3], tilted @ [3, 0], tilted), rules[1:2]),
        "e: new covariance, same difference": (Clouds([2, 3], [1.5, 0], turned), rules[2:3]),
        "f: scaling": (Clouds([2, 3], stretch @ [3, 0], stretch @ stretch.T), rules[3:]),
    }
    figure = Figure((10, 7.4), layout="constrained")
    calibration, rows, holds = before.draw(20_000, rng), {}, True
    for axes, (name, (after, follow)) in zip(
        figure.subplots(2, 3).flat, changes.items(), strict=True
    ):
        before.plot(axes, ["0.7"] * 2)
        after.plot(axes, ["black"] * 2)
        later, rows[name] = after.draw(8000, rng)[0], []
        for index, rule in enumerate(rules):
            rates = {key: 1e-3 for key in ("rate", "cov_rate") if key in RULES[rule].options}
            lda = AdaptiveLDA(rule, shrinkage=None, **rates).fit(*calibration)
            for x in later:
                lda.update(x)
            rows[name].append(excess := after.error(lda) - after.least_error())
            holds &= (excess < 0.3) == (rule in follow)
            w = lda.coef_[0]
            foot = -lda.intercept_[0] * w / (w @ w)
            style = {
                "color": COLOURS[index],
                "dashes": (4, 1 + index),
                "label": f"{rule} +{excess:.1f}",
            }
            axes.axline(foot, foot + np.array([-w[1], w[0]]), **style)
        axes.set(title=name, xlim=(-4, 6), ylim=(-4.5, 7.5))
        axes.legend(fontsize=8, loc="lower right", framealpha=1)
    figure.suptitle(
        "Calibration (grey), a later session (black), and each rule's excess error in points"
    )
    show("Vidaurre, figure 1: error above the least possible, in points", rules, rows)
    return figure, {"just the rules that the paper names come within 0.3 points": holds}


def llera_2(repeats, rng):
    """Batch EM on the paper's two Gaussians, judged by its equation 3."""
    truth = [([1, 1], [[2, 1], [1, 2]]), ([2, -1], [[3, 2], [2, 3]])]
    y = rng.integers(2, size=100)
    x = np.array([rng.multivariate_normal(*truth[k]) for k in y])
    start = Gaussians(rng.normal(size=(2, 2)), np.array([np.eye(2)] * 2), np.ones(2), np.zeros(2))
    decided = np.linalg.norm(x[:, None] - start.means, axis=2).argmin(axis=1)

    def course(name):
        errors = [error_signal(name, right, rng) for right in decided == y]
        priors = np.array([intention(2, z, -1, e) for z, e in zip(decided, errors, strict=True)])
        values = []
        for g in islice(iterate(x, priors, start, 0), 25):
            densities = [multivariate_normal.pdf(x, g.means[k], g.covariances[k]) for k in (0, 1)]
            values.append(np.log(np.sum(priors.T * densities, axis=0)).sum())
        return np.pad(values, (0, 25 - len(values)), "edge")

    figure = Figure((6.4, 4), layout="constrained")
    axes, steps, finals, rising = figure.subplots(), np.arange(1, 26), {}, True
    for name, colour in zip([*SIGNALS, PERFECT], COLOURS, strict=True):
        courses = np.array([course(name) for _ in range(repeats if SIGNALS.get(name) else 1)])
        mean, spread = courses.mean(axis=0), courses.std(axis=0)
        axes.plot(steps, mean, color=colour, label=name)
        axes.fill_between(steps, mean - spread, mean + spread, color=colour, alpha=0.2, linewidth=0)
        finals[name] = mean[-1]
        rising &= np.diff(courses).min() > -1e-6
    axes.set(
        xlabel="iteration", ylabel="log-likelihood", title="Batch EM: mean and standard deviation"
    )
    figure.legend(title="error signal", loc="outside right", reverse=True)
    show("Llera, figure 2: by error signal", finals, {"final log-likelihood": finals.values()})
    return figure, {
        "the better the error signal, the higher the likelihood": all(
            np.diff([*finals.values()]) > 0
        ),
        "no iteration lowers it": rising,
    }


def llera_3(repeats, rng):
    """CMAC at the paper's rates, after 100 trials."""
    signals = [*list(SIGNALS)[:3], PERFECT]
    before = Clouds([0, 0], [4, 0], np.eye(2))
    changes = {
        "rotation": Clouds([0, 0], [0, 4], np.eye(2)),
        "shift": Clouds([3, 2], [4, 0], np.eye(2)),
    }
    figure = Figure((11, 4.4), layout="constrained")
    rows = {}
    for row, (change, after) in zip(
        figure.subplots(2, 5, sharex="row", sharey="row"), changes.items(), strict=True
    ):
        runs = [(before.draw(200, rng), after.draw(100, rng)) for _ in range(repeats)]
        rows[change] = []
        for axes, name in zip(row, ["before", *signals], strict=True):
            errors, states = [], []
            for calibration, later in runs:
                lda = AdaptiveLDA("cmac", shrinkage=None).fit(*calibration)
                for x, label in zip(*later, strict=True) if name != "before" else ():
                    correct = lda._classifier.logits([x]).argmax() == label
                    lda.update(x, error=error_signal(name, correct, rng))
                errors.append(after.error(lda))
                states.append(lda._state())
            centre, offsets, covariances = (
                np.mean([state[f"state.{part}"] for state in states], axis=0)
                for part in ("centre", "offsets", "covariance")
            )
            after.plot(axes, COLOURS[:2])
            means = centre + offsets.reshape(2, 2)
            outline(axes, means, covariances.reshape(2, 2, 2), COLOURS[:2], linestyle="--")
            rows[change].append(np.mean(errors))
            heading = name if name == "before" else f"signal: {name}"
            axes.set(title=heading, xlabel=f"{rows[change][-1]:.1f}% wrong")
        row[0].set_ylabel(change)
    figure.suptitle("The true classes (solid) and what CMAC has learned in 100 trials (dashed)")
    show("Llera, figure 3: error in per cent, by error signal", ["before", *signals], rows)
    rotation, shift = rows.values()
    return figure, {
        "a shift is followed with no error signal": max(shift[1:]) < before.least_error() + 2,
        "a rotation is not": rotation[1] > 40,
        "the better the signal, the better it is followed": all(np.diff(rotation[1:]) < 0),
    }


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "folder", nargs="?", type=Path, default=Path("build"), help="for the plots (build)"
    )
    parser.add_argument("--repeats", type=int, default=100, help="draws of the error signal (100)")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)
    args.folder.mkdir(parents=True, exist_ok=True)
    failed = False
    for experiment in (vidaurre_1, llera_2, llera_3):
        figure, findings = experiment(args.repeats, np.random.default_rng(args.seed))
        figure.savefig(args.folder / f"{experiment.__name__.replace('_', '-')}.png", dpi=75)
        for finding, holds in findings.items():
            print("holds:" if holds else "FAILS:", finding)
            failed |= not holds
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
