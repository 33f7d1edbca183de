"""The rules that run in Python, which the engine calls in place of a native step."""

from collections.abc import Callable

from bcimod import _native
from bcimod.arrays import Floats
from bcimod.classifiers.batch_em import BatchEm
from bcimod.classifiers.covariate_shift import CovariateShift
from bcimod.modelfile import Entries, split_texts

# Takes the model's bytes (to change through `modelfile.view`, during the call only), the features,
# the class decided, the label or -1, and the error or -1. Returns whether it had to wait.
Refit = Callable[[memoryview, Floats, int, int, float], bool]


def refit_for(entries: Entries, engine: _native.Engine | None) -> Refit | None:
    """The step of the model's rule, or None if that is native."""
    rule = split_texts(entries["rule"])[0]
    if rule == "alda":
        return BatchEm(entries)
    return CovariateShift(entries, engine) if rule in ("iwlda", "biwlda") else None
