"""Options of the ar pipeline reach the steps that they are for."""

import numpy as np
import pytest
from sklearn.svm import SVC

import bcimod
from tests.engine.plain_signals import is_right, noise, scale
from tests.engine.support import CLASSES
from tests.spectral import reference


@pytest.mark.parametrize("option", [{"cost": 0.01}, {"history": 4}, {"robust": True}], ids=str)
def test_it_acts_as_in_rolling_pca_and_libsvm(option):
    train, test = noise(2, 30, effect=1.3), noise(2, 6, effect=1.3, seed=1)
    scale(train, 1, [7], 5)  # an outlying trial
    model = bcimod.calibrate(train, CLASSES, pipeline="ar", laplacian=False, components=3, **option)
    signals = [(reference.without_hum(model, r.data), r.events) for r in (train, test)]
    x, later = (
        np.array([reference.log_power(data[:, at + 80 : at + 560], 160) for at, _ in events])
        for data, events in signals
    )
    pca = bcimod.RollingPCA(3, **{name: v for name, v in option.items() if name != "cost"})
    values = pca.fit_transform(x)
    spread = values.std(axis=0)
    svm = SVC(kernel="linear", C=option.get("cost", 1), tol=1e-9)
    svm.fit(values / spread, is_right(train))
    expected = svm.decision_function(pca.transform(later) / spread)
    np.testing.assert_allclose(bcimod.replay(model, test, 999).scores, expected, atol=1e-3)
