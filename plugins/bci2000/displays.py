"""The module's two windows in the Operator: a graph of each block, and a line for each trial."""

from collections.abc import Sequence

import numpy as np

from bcimod.common.arrays import Floats
from bcimod.decoding.results import Output
from bcimod.plugins.bci2000 import wire
from bcimod.plugins.bci2000.wire import Setting

_GRAPH, _TRIALS = "BcimodGraph", "BcimodTrials"  # the Operator keeps the user's layout by these ids
_GRAPH_SECONDS = 30.0
_HEADROOM = 2.0  # half the height of a trace, over the control signal's typical size
_TRACES: dict[Setting, str | int] = {
    Setting.GRAPH_TYPE: 9,  # lines, which also hides the list of channels
    Setting.BASELINES: 1,
    Setting.AUTO_SCALE: "off",  # or the traces are flat
}

# Beside the application's window and above the Operator's, which would open each of them 100 pixels
# wide. Where the user has put one takes precedence.
_FIRST_PLACE = {
    _GRAPH: {Setting.LEFT: 660, Setting.TOP: 10, Setting.WIDTH: 560, Setting.HEIGHT: 230},
    _TRIALS: {Setting.LEFT: 660, Setting.TOP: 275, Setting.WIDTH: 560, Setting.HEIGHT: 130},
}


class Displays:
    """Collects the messages for the windows. While they are closed there are none."""

    def __init__(self) -> None:
        self._messages: list[bytes] = []
        self._classes: Sequence[str] = ()  # empty while closed
        self._size = 1.0

    def open(self, classes: Sequence[str], block_duration: float, gain: float) -> None:
        """Show the windows, with traces for these classes."""
        self._classes = classes
        self._size = max(gain, 1.0) * (len(classes) - 1) ** 0.5
        names = [*(["control"] if len(classes) == 2 else classes), "cue", "bad signal"]
        title = "bcimod control"
        if len(classes) == 2:
            title += f": up is {classes[1]}, down is {classes[0]}"
        blocks = max(round(_GRAPH_SECONDS / block_duration), 2)
        limit = _HEADROOM * self._size
        self._messages.append(wire.graph(_GRAPH, names, block_duration, blocks, limit))
        self._set(_GRAPH, {Setting.TITLE: title, **_TRACES})
        self._set(_TRIALS, {Setting.TITLE: "bcimod trials"})
        for window, place in _FIRST_PLACE.items():
            self._set(window, {**place, Setting.VISIBLE: 1})

    def close(self) -> None:
        """Hide the windows."""
        if self._classes:
            for window in _FIRST_PLACE:
                self._set(window, {Setting.VISIBLE: 0})
        self._classes = ()

    def plot(self, output: Output | None, control: Floats, cue: str | None) -> None:
        """Add a block to the graph. `cue` is the class whose cue is showing."""
        count = len(self._classes)
        if not count:
            return
        heights = [-1.0, 1.0] if count == 2 else [n / count for n in range(1, count + 1)]
        cued = 0.0 if cue is None else heights[self._classes.index(cue)]
        bad = 1.0 if output is None or not output.ok else 0.5 * bool(output.flags)
        traces = [*(control[1:] if count == 2 else control), self._size * cued, self._size * bad]
        self._messages.append(wire.signal(np.array(traces), _GRAPH))

    def write(self, line: str) -> None:
        """Add a line to the list of trials."""
        if self._classes:
            self._messages.append(wire.memo(_TRIALS, line))

    def take_messages(self) -> bytes:
        """What is to be sent to the Operator, since the last call."""
        messages, self._messages = self._messages, []
        return b"".join(messages)

    def _set(self, window: str, settings: dict[Setting, str | int]) -> None:
        self._messages += (wire.setting(window, *item) for item in settings.items())
