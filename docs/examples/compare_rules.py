"""Compare adaptation rules across two days. `bcimod evaluate` adds statistics and a report."""

from simulated import CLASSES, session

import bcimod

# Each rule, with the feedback that it gets after every decision.
RULES = {
    "none": None,
    "pmean": None,
    "cmac": (2.5, 5),  # a simulated error signal that is wrong one time in six
    "supervised": "labels",
}

day1, day2 = session(day=1), session(day=2)
for rule, feedback in RULES.items():
    model = bcimod.calibrate(day1, CLASSES, adapt=rule)
    print(f"{rule}: {bcimod.replay(model, day2, feedback=feedback).accuracy:.0%}")
