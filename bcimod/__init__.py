"""Adaptive EEG and MEG decoding.

The names in `__all__` and in `bcimod.kernels` are public. Every other module is private.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

from bcimod.errors import Error

if find_spec("bcimod._native") is None:
    raise ImportError(
        f"the bcimod in {__path__[0]} is source that has not been built; "
        "run from another folder, or build it in place with: pip install -e ."
    )

if TYPE_CHECKING:
    from bcimod import kernels
    from bcimod.bridge.client import Client
    from bcimod.calibration import calibrate
    from bcimod.calibration.starter import starter
    from bcimod.classifiers.adaptive_lda import AdaptiveLDA
    from bcimod.classifiers.rolling_pca import RollingPCA
    from bcimod.decoding.decoder import Decoder
    from bcimod.decoding.playback import replay
    from bcimod.model import Model, load
    from bcimod.recordings import Recording, read

__version__ = "0.2.0"

__all__ = [
    "AdaptiveLDA",
    "Client",
    "Decoder",
    "Error",
    "Model",
    "Recording",
    "RollingPCA",
    "calibrate",
    "kernels",
    "load",
    "read",
    "replay",
    "starter",
]

# Imported on first use, so that serving a model never loads scikit-learn or MNE.
_HOMES = {
    "AdaptiveLDA": "classifiers.adaptive_lda",
    "Client": "bridge.client",
    "Decoder": "decoding.decoder",
    "Model": "model",
    "Recording": "recordings",
    "RollingPCA": "classifiers.rolling_pca",
    "calibrate": "calibration",
    "load": "model",
    "read": "recordings",
    "replay": "decoding.playback",
    "starter": "calibration.starter",
}


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "kernels":
            return import_module("bcimod.kernels")
        if name not in _HOMES:
            raise AttributeError(f"module 'bcimod' has no attribute {name!r}")
        value = globals()[name] = getattr(import_module(f"bcimod.{_HOMES[name]}"), name)
        return value
