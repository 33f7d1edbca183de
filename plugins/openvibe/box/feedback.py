"""From the decoder's output to the bar of OpenViBE's Graz display."""

from __future__ import annotations

import math
from typing import Sequence

LEFT, RIGHT = 769, 770  # OVTK_GDF_Left and OVTK_GDF_Right
# With two classes the bar is tanh(_SLOPE * control). Control has a size of about 1 within trials
# and of 1.5 at most, which give 0.58 and 0.76 of the bar.
_SLOPE = 2 / 3


def shares(control: Sequence[float]) -> list[float]:
    """The softmax of `control`. The display drops the signs of a vector, so it must have none."""
    most = max(control)
    weights = [math.exp(_SLOPE * (value - most)) for value in control]
    total = sum(weights)
    return [weight / total for weight in weights]


def sides(codes: Sequence[int | None]) -> tuple[int, int]:
    """The positions of the classes that move the bar to the left and to the right.

    The bar follows the left and right arrows. A side that has no arrow goes to the first class
    that has no side.
    """
    others = (n for n, code in enumerate(codes) if code not in (LEFT, RIGHT))
    left, right = (codes.index(code) if code in codes else next(others) for code in (LEFT, RIGHT))
    return left, right


def bar_values(left: float, right: float) -> tuple[float, float]:
    """Two values that make the display draw the balance of two shares at a fixed scale.

    The display divides the mean of its last values by the largest so far in the trial, so that
    even the weakest control would fill its bar. Of these two, one is always at full scale, and
    their mean is the length that we want: from -1, all left, to 1, all right.
    """
    length = (right - left) / (right + left) if right + left > 0 else 0.0
    end = math.copysign(1.0, length)
    return end, 2 * length - end
