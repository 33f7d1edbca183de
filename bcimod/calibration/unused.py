"""Finds the options of `calibrate` that have no effect, given the others."""

from collections.abc import Iterable
from typing import Any

from bcimod.calibration.ar import ArOptions
from bcimod.classifiers.rules import RULES, RuleOptions, unused_by_rule


def unused_options(given: Iterable[str], own: Any, rule: str, rates: RuleOptions) -> dict[str, str]:
    """For each of the names `given` that does nothing, the choice that makes it so.

    `own` is the pipeline's options.
    """
    causes = unused_by_rule(rule, rates)
    if rule in RULES and not RULES[rule].can_be_self_paced(rates):
        causes |= dict.fromkeys(("hop", "memory"), f"the rule {rule}, which is never self-paced")
    if isinstance(own, ArOptions):
        causes |= dict.fromkeys(own.unused_by_normaliser(), f"the normaliser {own.normaliser}")
        if own.classifier_for(rule) == "svm":
            causes["shrinkage"] = "the classifier svm"
        else:
            causes["cost"] = "the classifier lda"
    return {name: causes[name] for name in given if name in causes}
