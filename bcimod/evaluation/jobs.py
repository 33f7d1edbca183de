"""The pieces of an evaluation. Each takes one subject, and may run in another process."""

import secrets
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, partial

import bcimod
from bcimod.calibration.session import Cues
from bcimod.classifiers.one_class import one_class_notice
from bcimod.common.arrays import Mask
from bcimod.errors import Notice, UnusedOption, warn
from bcimod.evaluation import Document, baselines
from bcimod.evaluation.cursor import cursor_trials
from bcimod.evaluation.diagnostics import ArDiagnostics, CspDiagnostics
from bcimod.evaluation.measures import measure
from bcimod.evaluation.methods import NORMALIZER, OPTIMAL_BIAS, STATIC, Method
from bcimod.evaluation.removal import removal_curve, with_only
from bcimod.evaluation.subjects import Subject
from bcimod.evaluation.trace import Trace, follow
from bcimod.evaluation.workers import Failure, attempt
from bcimod.recordings import Recording

LONG_BLOCK = 4096  # for speed where only trial decisions are needed, which it cannot change


@dataclass(frozen=True)
class Protocol:
    """What all the jobs of one evaluation share."""

    cues: Cues
    block: int = 16
    seed: int = 0
    # Part of the key of a worker's file cache, so that each evaluation reads the files afresh.
    token: str = field(default_factory=secrets.token_hex)


@dataclass
class Findings:
    methods: dict[str, Document] = field(default_factory=dict)
    diagnostics: dict[str, Document | Failure] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    unreadable: Failure | None = None


Recordings = tuple[list[Recording], list[Recording]]
Work = Callable[[Recordings, Method, Protocol], Findings]


@lru_cache(maxsize=1)
def _read(subject: Subject, token: str) -> Recordings | Failure:
    return attempt(subject.read)


def run(work: Work, subject: Subject, method: Method, protocol: Protocol) -> Findings:
    """Do `work` on the subject's recordings, and bring its notices along."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", Notice)
        warnings.simplefilter("ignore", UnusedOption)  # judged once, for all the methods together
        recordings = _read(subject, protocol.token)
        if isinstance(recordings, Failure):
            return Findings(unreadable=recordings)
        findings = work(recordings, method, protocol)
    findings.notices = [str(each.message) for each in caught]
    return findings


def score(recordings: Recordings, method: Method, protocol: Protocol) -> Findings:
    """Calibrate, and replay the test. The static method brings the other baselines with it."""
    train, test = recordings
    model = bcimod.calibrate(
        train, protocol.cues, pipeline=method.pipeline, adapt=method.rule, **method.options
    )
    replay = partial(
        follow, model, clock=method.clock, feedback=method.feedback, seed=protocol.seed
    )
    trace = replay(test, protocol.block, control=True)
    seconds, scale = protocol.block / model.sfreq, model._score_scale
    cursor = {"cursor": cursor_trials(trace, seconds, scale)}

    def result(full: Trace, on_part: Callable[[Mask], Trace]) -> Document:
        cued = method.clock == "trial"  # or else it would still learn from the removed trials
        return measure(full, model.classes) | {
            "removal": removal_curve(full, on_part, protocol.seed) if cued else None,
            "calibration": model.calibration,
            "cursor": None,
        }

    if method.name != STATIC:
        _warn_of_one_class(method, trace, model.classes)
        found = result(trace, lambda kept: replay(with_only(test, trace, kept), LONG_BLOCK))
        return Findings({method.name: found | cursor})

    if damaged := int((~trace.ok).sum()):
        warn(
            f"{damaged} of {len(trace.ok)} test trials have damaged signal; they teach nothing, "
            f"and the {(~trace.trials.decided).sum()} with no decision count as wrong"
        )

    def corrected(correct: Callable[[Trace], Trace]) -> Document:
        return result(correct(trace), lambda kept: correct(trace.keeping(kept)))

    untestable = {"p_value": None, "kappa_p_value": None}
    return Findings(
        {
            STATIC: result(trace, trace.keeping) | cursor,
            NORMALIZER: corrected(lambda static: baselines.normalizer(static, seconds, scale)),
            OPTIMAL_BIAS: corrected(baselines.optimal_bias) | untestable,
        }
    )


def _warn_of_one_class(method: Method, trace: Trace, classes: tuple[str, ...]) -> None:
    pairs = zip(trace.trials.predicted, trace.labels, strict=True)
    if notice := one_class_notice((classes[k], classes[cue]) for k, cue in pairs if k >= 0):
        warn(f"with {method.name}, {notice}")


def diagnose(recordings: Recordings, method: Method, protocol: Protocol) -> Findings:
    """The diagnostics that the method's pipeline gives. One that fails loses no other."""
    kind = ArDiagnostics if method.pipeline == "ar" else CspDiagnostics
    diagnostics = kind(*recordings, protocol.cues, method.options, protocol.seed)
    return Findings(diagnostics={part: attempt(getattr(diagnostics, part)) for part in kind.PARTS})
