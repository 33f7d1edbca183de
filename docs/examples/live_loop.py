"""Decode block by block through the server, as a live experiment does."""

import json
import subprocess
import sys

from simulated import CLASSES, session

import bcimod

BLOCK = 16  # samples

bcimod.calibrate(session(day=1), CLASSES).save("user.bcimod")
today = session(day=2, trials=20)  # stands in for the amplifier

# In the lab, run `bcimod serve user.bcimod` in a terminal of its own. Here it takes any free port.
serve = [sys.executable, "-m", "bcimod", "serve", "user.bcimod", "--bind", "tcp://127.0.0.1:*"]
with subprocess.Popen([*serve, "--json"], stdout=subprocess.PIPE) as server:
    try:
        endpoint = json.loads(server.stdout.readline())["endpoint"]
        with bcimod.Client(endpoint, sfreq=today.sfreq, ch_names=today.ch_names) as decoder:
            for start in range(0, today.data.shape[1], BLOCK):
                stop = start + BLOCK
                events = [(at - start, name) for at, name in today.events if start <= at < stop]
                out = decoder.process(today.data[:, start:stop], events)
                # Steer the feedback with out.control here. Each trial also gets one decision.
                for trial in out.trials:
                    print(f"Trial {trial.id}: {trial.label}")
            decoder.save("user-day2.bcimod")  # with what it has learned today
    finally:
        server.terminate()
