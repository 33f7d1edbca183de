"""What a decoder returns. The types are native, since making them is part of the hot path."""

from bcimod._native import Output, Trial

__all__ = ["Output", "Trial"]
