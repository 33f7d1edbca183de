"""Show cues, send them as LSL markers, and move a bar by bcimod's control signal.

Start it after `bcimod lsl`. Its argument is the number of trials, by default 20.
"""

import random
import sys

import matplotlib.pyplot as plt
import pylsl

TRIALS = int(sys.argv[1]) if len(sys.argv) > 1 else 20
LEAD_IN, REST, TASK = 2.0, 2.5, 4.0  # seconds
SILENCE = 0.5  # seconds without a control sample, after which the bar returns to the middle


def open_inlet(name):
    found = pylsl.resolve_byprop("name", name, timeout=30)
    if not found:
        sys.exit(f"There is no stream named {name}. Is bcimod lsl running?")
    inlet = pylsl.StreamInlet(found[0])
    inlet.open_stream()
    return inlet


markers = pylsl.StreamOutlet(pylsl.StreamInfo("cues", "Markers", 1, 0, "string", "feedback.py"))
control, decisions = open_inlet("bcimod"), open_inlet("bcimod-decisions")
rightward = control.info().get_channel_labels().index("control_right")
if not markers.wait_for_consumers(10):
    sys.exit("Nothing reads the cues. Start bcimod lsl with --markers cues.")

plt.rcParams["toolbar"] = "none"
figure = plt.figure("Feedback", figsize=(8, 4.5), facecolor="black")
axes = figure.add_axes((0, 0, 1, 1), xlim=(-2, 2), ylim=(-1, 1))
axes.axis("off")
[bar] = axes.barh(-0.2, 0, height=0.25, color="deepskyblue")
axes.plot([0, 0], [-0.42, 0.02], color="white")
sign = axes.text(0, 0.45, "+", color="white", size=80, ha="center", va="center")
result = axes.text(0, -0.75, "", color="silver", size=16, ha="center")
plt.show(block=False)


def show(symbol, seconds, cue=None):
    """Keep the screen up to date for a while. The bar moves only while there is a cue."""
    sign.set_text(symbol)
    bar.set_width(0)
    figure.canvas.draw()
    figure.canvas.flush_events()
    start = heard = pylsl.local_clock()
    if cue:
        markers.push_sample([cue], start)
    while pylsl.local_clock() < start + seconds:
        if not plt.fignum_exists(figure.number):
            sys.exit()
        samples, _ = control.pull_chunk()
        if samples:
            heard = pylsl.local_clock()
            bar.set_width(samples[-1][rightward] if cue else 0)
        elif pylsl.local_clock() > heard + SILENCE:
            bar.set_width(0)
        figure.canvas.draw_idle()
        figure.canvas.start_event_loop(0.03)


cues = (["left", "right"] * TRIALS)[:TRIALS]
random.shuffle(cues)
show("+", LEAD_IN)
correct = 0
for number, cue in enumerate(cues, 1):
    show("+", REST)
    decisions.flush()
    show("←" if cue == "left" else "→", TASK, cue)
    decision, _ = decisions.pull_sample(timeout=1.0)
    correct += decision == [cue]
    result.set_text(f"{correct} of {number} correct")
    print(f"Trial {number}: cued {cue}, decided {decision[0] if decision else 'nothing'}")
show("+", LEAD_IN)
