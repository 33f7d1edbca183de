"""Files that a release leaves with its users: pickles, and what it writes for the two hosts.

release.py records them. Only public names are used here, so any release can run this file:

python tests/compatibility/user_files.py tests/compatibility/0.1
"""

import hashlib
import json
import pickle
import re
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path
from urllib.parse import quote

import numpy as np

import bcimod

# These stand for the paths of the machine that made the record.
PYTHON, FOLDER = b"@PYTHON@", b"@FOLDER@"
MANIFEST = ".bcimod-openvibe.json"  # holds a digest of each file that `bcimod openvibe` wrote


def go_on(thing, release):
    """What an object from a pickle gives for further input. The estimators learn as they go."""
    if isinstance(thing, bcimod.Model):
        signal = np.load(release / "signal.npy") / 100
        events = json.loads((release / "events.json").read_text())
        recording = bcimod.Recording(signal, thing.sfreq, thing.ch_names, events)
        return list(bcimod.replay(thing, [recording]).scores)
    results = []
    for x in np.load(release / "pickles/features.npy"):
        if isinstance(thing, bcimod.RollingPCA):
            results += [*thing.transform([x])[0], *thing.update(x)]
        else:
            results += [*thing.decision_function([x]), float(thing.update(x))]
    return results


def record_pickles(release):
    folder = release / "pickles"
    folder.mkdir()
    y = np.arange(60) % 2
    x = np.random.default_rng(0).standard_normal((60, 4)) + np.outer(y, [2, 1, 0, 0])
    x[30:] += 0.7  # a shift for the rules to follow
    np.save(folder / "features.npy", x[40:])
    labels = np.array(["left", "right"])[y[:30]]

    # cmac is native, and the other two run in Python. iwlda is pickled before its refit.
    things = {
        f"AdaptiveLDA-{rule}": bcimod.AdaptiveLDA(rule, first_trials=15).fit(x[:30], labels)
        for rule in ("cmac", "csem", "iwlda")
    }
    things["RollingPCA"] = bcimod.RollingPCA(2, history=5).fit(x[:30])
    for thing in things.values():
        for row in x[30:40]:
            thing.update(row)
    things["Model"] = bcimod.load(release / "csp.bcimod")

    results = {}
    for name, thing in things.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(thing, protocol=4))
        results[name] = go_on(thing, release)
    (folder / "results.json").write_text(json.dumps(results))


def _replaced(files, old, new):
    """The files with `new` in place of `old`, and with a manifest that still matches them."""
    result = {name: content.replace(old, new) for name, content in files.items()}
    if MANIFEST in files:
        for name, content in files.items():
            digests = (hashlib.sha256(c).hexdigest().encode() for c in (content, result[name]))
            result[MANIFEST] = result[MANIFEST].replace(*digests)
    return result


def record_host(archive, *command):
    """Store what a command writes into a folder. A zip keeps line endings and permissions."""
    with tempfile.TemporaryDirectory() as temporary:
        root = Path(temporary).resolve()
        (root / "prog").mkdir()  # marks BCI2000's folder
        subprocess.run([sys.executable, "-m", "bcimod", *command, root], check=True, cwd=root)
        paths = sorted(path for path in root.rglob("*") if path.is_file())
        files = {path.relative_to(root).as_posix(): path.read_bytes() for path in paths}
        files = _replaced(files, root.as_posix().encode(), FOLDER)
        with zipfile.ZipFile(archive, "x") as zipped:
            for name, content in files.items():
                entry = zipfile.ZipInfo(name)
                entry.external_attr = (root / name).stat().st_mode << 16
                content = re.sub(rb"(?<=Start executable )\S+(?= -m bcimod)", PYTHON, content)
                zipped.writestr(entry, content, zipfile.ZIP_DEFLATED)


def unpack(archive, root):
    """Lay the files out as if the release had written them into `root`, with this Python."""
    with zipfile.ZipFile(archive) as zipped:
        files = {name: zipped.read(name) for name in zipped.namelist()}
        files = _replaced(files, FOLDER, root.as_posix().encode())
        files = _replaced(files, PYTHON, quote(Path(sys.executable).as_posix(), "/:").encode())
        for name, content in files.items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_bytes(content)
            (root / name).chmod(zipped.getinfo(name).external_attr >> 16 & 0o777)
    return root


def record_user_files(release):
    record_pickles(release)
    record_host(release / "bci2000.zip", "bci2000", "--install")
    record_host(release / "openvibe.zip", "openvibe")


if __name__ == "__main__":
    record_user_files(Path(sys.argv[1]))
