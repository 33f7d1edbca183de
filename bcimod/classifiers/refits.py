"""The rules that run in Python, which the engine calls in place of a native step."""

from collections.abc import Callable

from bcimod import _native
from bcimod.arrays import Floats
from bcimod.modelfile import Entries

# Takes the model's bytes (to change through `modelfile.view`, during the call only), the features,
# the class decided, the label or -1, and the error or -1. Returns whether it had to wait.
Refit = Callable[[memoryview, Floats, int, int, float], bool]


def refit_for(entries: Entries, engine: _native.Engine | None) -> Refit | None:
    """The step of the model's rule, or None if that is native."""
    return None
