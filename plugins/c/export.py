"""Writes a recording as the text that the examples read in place of an amplifier.

python -m bcimod.plugins.c.export S007R04.edf run4.txt
"""

import argparse

import bcimod
from bcimod.common.files import PathLike, write_atomically
from bcimod.recordings import Recording


def export(recording: Recording, path: PathLike) -> None:
    """The format is described in recording.h."""
    channels, samples = recording.data.shape
    lines = [f"{float(recording.sfreq)!r} {channels} {samples} {len(recording.events)}"]
    lines += recording.ch_names
    for sample, name in sorted(recording.events, key=lambda event: event[0]):
        lines.append(f"{sample} {' '.join(name.splitlines())}")
    lines += (" ".join(map(repr, frame)) for frame in recording.data.T.tolist())
    write_atomically(path, "\n".join(lines).encode() + b"\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Write a recording for the C examples.")
    parser.add_argument("recording")
    parser.add_argument("text")
    args = parser.parse_args()
    try:
        export(bcimod.read(args.recording), args.text)
    except bcimod.Error as error:
        parser.exit(2, f"export: error: {error}\n")
