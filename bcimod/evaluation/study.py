"""A whole evaluation, gathered into the document that docs/evaluation.md describes."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import bcimod
from bcimod.errors import Error
from bcimod.evaluation import Document, jobs
from bcimod.evaluation.comparison import summarise
from bcimod.evaluation.methods import BASELINES, OPTIMAL_BIAS, STATIC, Method
from bcimod.evaluation.subjects import Source, Subject
from bcimod.evaluation.workers import Failure, Workers

FORMAT = 1

Outcome = tuple[jobs.Work, Method, jobs.Findings | Failure]


def evaluate(
    subjects: Sequence[Subject],
    static: Method,
    methods: Sequence[Method],
    protocol: jobs.Protocol,
    workers: Workers,
    reference: str = STATIC,
) -> Document:
    """Raises `Error` only if nothing at all could be scored."""
    spectral = [method for method in methods if method.pipeline == "ar"][:1]
    plan: list[tuple[jobs.Work, Method]] = [(jobs.score, each) for each in (static, *methods)]
    plan += [(jobs.diagnose, each) for each in (static, *spectral)]
    planned = [
        partial(jobs.run, work, subject, method, protocol)
        for subject in subjects
        for work, method in ([] if subject.problem else plan)
    ]
    done = iter(workers.do(planned, "Evaluating"))

    entries, failures = [], []
    for subject in subjects:
        outcomes = [] if subject.problem else [(*step, next(done)) for step in plan]
        entry, own = _gather(subject, outcomes)
        entries += [_plain(entry)] if entry["methods"] else []
        failures += own
    if not entries:
        first = failures[0]
        raise Error(f"{first['subject']}: " * (len(subjects) > 1) + first["error"])

    rows = [*(replace(static, name=name) for name in BASELINES), *methods]
    summaries = summarise(entries, [method.name for method in rows], reference)
    return {
        "format": FORMAT,
        "bcimod": bcimod.__version__,
        "classes": _plain(protocol.cues),
        "block": protocol.block,
        "seed": protocol.seed,
        "reference": reference,
        "methods": [_plain(_describe(method) | summaries[method.name]) for method in rows],
        "subjects": entries,
        "failures": failures,
    }


def _describe(method: Method) -> Document:
    return vars(method) | {"uses": method.uses, "causal": method.name != OPTIMAL_BIAS}


def _gather(subject: Subject, outcomes: list[Outcome]) -> tuple[Document, list[Document]]:
    """A subject's entry, and its failures. Those with one cause are listed once."""
    methods: Document = {}
    diagnostics: Document = defaultdict(dict)
    notices: list[str] = []
    lost: dict[str, list[str]] = defaultdict(list, {subject.problem: []} if subject.problem else {})
    for work, method, found in outcomes:
        if isinstance(found, Failure):
            names = list(BASELINES) if method.name == STATIC else [method.name]
            lost[found.message] += names if work is jobs.score else ["diagnostics"]
        elif found.unreadable:
            lost[found.unreadable.message] += [method.name]
        else:
            methods |= found.methods
            notices += found.notices
            for part, result in found.diagnostics.items():
                if isinstance(result, Failure):
                    lost[result.message].append(part)
                else:
                    diagnostics[part] |= result
    entry = {
        "name": subject.name,
        "train": _names(subject.train),
        "test": _names(subject.test),
        "methods": methods,
        "diagnostics": diagnostics,
        "notices": list(dict.fromkeys(notices)),
    }
    if not methods:
        return entry, [{"subject": subject.name, "lost": None, "error": next(iter(lost))}]
    return entry, [
        {"subject": subject.name, "lost": list(dict.fromkeys(names)), "error": error}
        for error, names in lost.items()
    ]


def _names(sources: Sequence[Source]) -> list[str]:
    return [each if isinstance(each, str) else repr(each).strip("<>") for each in sources]


def _plain(value: Any) -> Any:
    """In the types of JSON, which has no NaN."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
