"""What is compared: a pipeline with a rule and options, or a baseline."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

from bcimod.calibration import PIPELINES, _sort_options
from bcimod.calibration.pipeline import CommonOptions
from bcimod.calibration.unused import unused_options
from bcimod.classifiers.rules import RULES, RuleOptions, find_rule
from bcimod.common.options import pick
from bcimod.decoding.decoder import CLOCKS
from bcimod.decoding.playback import Feedback, check_feedback
from bcimod.errors import Error, listing, warn_of_unused

STATIC, NORMALIZER, OPTIMAL_BIAS = "static", "normalizer", "optimal-bias"
BASELINES = {STATIC: "nothing", NORMALIZER: "labels", OPTIMAL_BIAS: "labels"}  # and what each uses


@dataclass(frozen=True)
class Method:
    name: str
    pipeline: str
    rule: str
    options: Mapping[str, Any] = field(default_factory=dict)  # of `calibrate`
    clock: str = "trial"
    feedback: Feedback = None

    @property
    def uses(self) -> str:
        """What it is told in the test: "nothing", "labels" or "errors"."""
        if self.feedback is not None:
            return "labels" if self.feedback == "labels" else "errors"
        return "labels" if _wants(self) == "labels" else BASELINES.get(self.name, "nothing")


def make_method(
    name: str, words: Sequence[str], own: Mapping[str, Any], shared: Mapping[str, Any]
) -> Method:
    """`words` are a pipeline, a rule or both. Of the `shared` settings it takes those that fit."""
    pipeline, *rules = words if words and words[0] in PIPELINES else ("csp", *words)
    if len(words) > 2 or len(rules) > 1 or not words:
        raise Error("a method is a pipeline, a rule or PIPELINE:RULE, then any :OPTION=VALUE")
    spec = PIPELINES[pipeline]
    rule = rules[0] if rules else spec.rule
    if len(words) == 1 and rules and rule not in RULES:
        known = [*PIPELINES, *RULES, "all"]
        raise Error(f"no such pipeline or rule; choose from {listing(known, len(known))}")
    if rule != spec.rule:
        find_rule(rule)

    fitting = _option_names(pipeline, rule)
    options = {key: value for key, value in shared.items() if key in fitting} | dict(own)
    clock, feedback = options.pop("clock", "trial"), options.pop("feedback", None)
    _sort_options(pipeline, options)
    if spec.rule not in RULES and (rule != spec.rule or options.keys() - fitting):
        raise Error(f"the {pipeline} pipeline has its own rule and rates")
    if options.get("best_pair"):
        raise Error("best_pair would score methods on different classes; name two in --classes")
    if clock not in CLOCKS:
        raise Error(f"unknown clock {clock!r}; choose from {listing(CLOCKS)}")
    method = Method(name, pipeline, rule, options, clock)
    causes = _unused(method)
    warn_of_unused({f"in {name}, {key}": causes[key] for key in own if key in causes})
    if _wants(method) == "errors":
        return replace(method, feedback=check_feedback(feedback or shared.get("feedback")))
    if feedback is not None:
        raise Error(f"{rule} has no use for feedback")
    return method


def at_rates(method: Method, rates: Sequence[float]) -> list[Method]:
    """A copy for each rate, if its rule has a rate and it names none."""
    rule = RULES.get(method.rule)
    has_rate = rule is not None and ("rate" in rule.options or method.options.get("recentre"))
    if not (rates and has_rate) or "rate" in method.options:
        return [method]
    return [
        replace(
            method,
            name=f"{method.name}:rate={rate:g}",
            options={**method.options, "rate": RuleOptions(rate=rate).rate},
        )
        for rate in rates
    ]


def require_use(shared: Mapping[str, Any], methods: Sequence[Method]) -> None:
    """Refuse a setting that fits no method, and warn of one that has an effect on none."""
    taken = {key for method in methods for key in method.options}
    taken |= {"feedback" for method in methods if method.feedback is not None}
    if unused := sorted(shared.keys() - taken):
        raise Error(f"none of these methods has a use for --{unused[0].replace('_', '-')}")
    used = {key for method in methods for key in method.options.keys() - _unused(method).keys()}
    idle = sorted(shared.keys() - used - {"feedback"})
    warn_of_unused({f"--{key.replace('_', '-')}": "any of these methods" for key in idle})


def _unused(method: Method) -> dict[str, str]:
    _, own, rates = _sort_options(method.pipeline, dict(method.options))
    return unused_options(method.options, own, method.rule, rates)


def _option_names(pipeline: str, rule: str) -> set[str]:
    kinds = [CommonOptions, PIPELINES[pipeline].options] + [RuleOptions] * (rule in RULES)
    return {each.name for kind in kinds for each in fields(kind)}


def _wants(method: Method) -> str:
    if method.rule not in RULES:  # a pipeline's own, which takes feedback if any comes
        return "errors"
    return RULES[method.rule].learns_from(RuleOptions(**pick(RuleOptions, method.options)))
