"""One configuration at work: a block in; the control signal, the states and the displays out."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from bcimod.classifiers.rules import ignores_labels
from bcimod.common.arrays import Floats
from bcimod.decoding.flags import PASSING, flag_kind
from bcimod.decoding.results import Output
from bcimod.decoding.tally import Tally
from bcimod.errors import Error, listing, warn
from bcimod.plugins.bci2000.displays import Displays
from bcimod.plugins.bci2000.link import Link, Memory
from bcimod.plugins.bci2000.settings import Learning, System, read_settings
from bcimod.plugins.bci2000.states import Recorder
from bcimod.plugins.bci2000.task import Cue, Steering, Trials, find_cues
from bcimod.plugins.bci2000.wire import Layout, Status
from bcimod.recordings.channels import are_unnamed

_RECOVERY = 2.0  # seconds of timely answers that end an outage


class Session:
    """All that one SetConfig sets up. It raises `Error` if the configuration cannot work."""

    def __init__(
        self,
        system: System,
        layout: Layout,
        memory: Memory,
        displays: Displays,
        say: Callable[[Status, str], None],
    ) -> None:
        self._layout, self._displays, self._say = layout, displays, say
        self.settings = settings = read_settings(system, layout.duration)
        if not settings.model and not settings.server:
            raise Error(_ask_for_model(system, layout))
        self._link = Link(settings, layout, memory)
        model = self._link.model
        try:
            cues = find_cues(settings, system, model)
            self._trials = Trials(cues, settings, system)
            self.steering = Steering(cues, system, model)
            if settings.reset:  # last, so that a refused configuration forgets nothing
                self._link.reset()
        except BaseException:
            self._link.close()
            raise
        self._recorder = Recorder(system, model.classes)
        self._tally = Tally()
        self._outage = 0  # timely answers still to come before it counts as over
        self._warned: set[str] = set()
        if settings.learning is Learning.SUPERVISED and ignores_labels(model.adapt):
            warn(f"BcimodLearning is supervised, but the rule {model.adapt} takes no labels")
        if settings.visualize:
            displays.open(model.classes, layout.duration, settings.gain)
        else:
            displays.close()
        self._introduce(cues)

    @property
    def troubled(self) -> bool:
        """Whether the user has been warned of an outage that is not yet over."""
        return self._outage > 0

    def process(self, block: NDArray[np.generic], records: NDArray[np.uint8]) -> Floats:
        """The control signal for a block. Its states are written into `records`."""
        shape = (len(self._layout.ch_names), self._layout.samples)
        if block.shape != shape or len(records) < shape[1]:
            raise Error(
                f"the source announced blocks of {shape}, "
                f"but sent one of {block.shape} with {len(records)} state records"
            )
        output = self._link.decode(block, *self._trials.read(records[: shape[1]]))
        control, trials = self._link.control(output), self._link.take_decided()
        self._watch(output)
        self._recorder.write(records, output, control, trials)
        self._displays.plot(output, control, self._trials.cued)
        for trial in trials:
            self._displays.write(self._tally.add(trial))
        return self.steering.velocity(control)

    def end_run(self, records: NDArray[np.uint8]) -> None:
        """Take the block that follows a run. It is not recorded, but seeds the next run."""
        self._link.end_run(self._trials.end_run())
        self._recorder.end_run(records)
        if self._tally.cued:
            self._say(Status.NOTE, f"decisions in this run: {self._tally}")
            self._displays.write(f"End of the run: {self._tally}")
        self._tally, self._outage = Tally(), 0
        self._warned.clear()

    def close(self) -> None:
        self._link.close()

    def _introduce(self, cues: list[Cue]) -> None:
        """Tell the operator which cue is which class, and where learning stands."""
        model, earlier = self._link.model, self._link.earlier_trials
        classes = listing([f"{cue.label} on {cue}" for cue in cues] or model.classes)
        learning = {
            Learning.OFF: "not learning",
            Learning.UNSUPERVISED: f"learning by {model.adapt}",
            Learning.SUPERVISED: f"learning by {model.adapt}, supervised",
        }[self.settings.learning]
        start = f"resumes after {earlier} trials" if earlier else "starts from the model"
        stream = f"stream {self.settings.stream} {start}"
        self._say(Status.NOTE, f"decoding {classes}; {learning}; {stream}")
        self._displays.write(f"The {stream}; {learning}")

    def _watch(self, output: Output | None) -> None:
        """Warn once of an outage, and once in a run of each kind of bad signal."""
        if output is None:
            if not self._outage:
                self._say(
                    Status.WARNING, "the server is late or gone; output is 0 until it is back"
                )
            self._outage = math.ceil(_RECOVERY / self._layout.duration)
            return
        if self._outage:
            self._outage -= 1
            if not self._outage:
                self._say(Status.NOTE, "the server is back")
        for flag in output.flags:
            if (kind := flag_kind(flag)) not in (*PASSING, *self._warned):
                self._warned.add(kind)
                self._say(Status.WARNING, f"bad signal, {flag}")


def _ask_for_model(system: System, layout: Layout) -> str:
    """The refusal of a configuration without a model, with the command that makes a starter."""
    refusal = "set BcimodModel, on the Filtering tab, to a model file. "
    if are_unnamed(layout.ch_names):
        return refusal + "For one that needs no calibration, first fill in ChannelNames"
    state = "TargetCode" if system.state("TargetCode") else "StimulusCode"
    # The command must not come last, where the Operator would add a full stop to the file's name.
    return refusal + (
        "To make one for this signal, run: bcimod starter "
        f"--classes left={state}:1,right={state}:2 --window 0.5,3 --sfreq {layout.sfreq:.10g} "
        f'--channels "{",".join(layout.ch_names)}" -o starter.bcimod '
        "(it needs no calibration)"
    )
