"""Follow a drift in your own features with AdaptiveLDA, without labels."""

import numpy as np

import bcimod

rng = np.random.default_rng(0)


def features(trials: int, drift: float) -> tuple[np.ndarray, np.ndarray]:
    """Trials x 4 features, and their classes. The first feature tells the classes apart."""
    y = rng.permutation(np.arange(trials) % 2)
    X = rng.standard_normal((trials, 4))
    X[:, 0] += 3 * y + np.linspace(0, drift, trials)
    return X, y


X_calibration, y_calibration = features(100, drift=0)
X_today, y_today = features(300, drift=5)

for rule in ("none", "pmean"):
    lda = bcimod.AdaptiveLDA(rule).fit(X_calibration, y_calibration)
    decisions = []
    for x in X_today:
        decisions.append(lda.predict([x])[0])  # decide first,
        lda.update(x)  # then learn; pass label= or error= if you have feedback
    print(f"{rule}: {np.mean(decisions == y_today):.0%}")
