"""`bcimod openvibe`: write the box script, the metabox and the scenarios into a folder."""

import argparse
import json
from pathlib import Path

from bcimod.errors import warn
from bcimod.plugins.openvibe import folder
from bcimod.plugins.openvibe.box.settings import DEFAULTS

_GUIDE = """\
  graz-3.xml  live feedback in OpenViBE 3.x
  graz-4.xml  live feedback in OpenViBE 4.0
  replay.xml  plays {recording} through the box
  bcimod.mxb  the box for your own scenarios: copy it to OpenViBE's metaboxes folder
Start 'bcimod serve MODEL', then open a scenario in the Designer and press Play."""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", metavar="DIR", help="made if need be; files that you have edited are kept"
    )
    parser.add_argument(
        "--connect",
        default=DEFAULTS["Server"],
        metavar="ENDPOINT",
        help="where the box finds the server (default: %(default)s)",
    )
    parser.add_argument(
        "--recording",
        metavar="FILE",
        help="the .ov or .csv file that replay.xml plays (default: recording.ov in DIR)",
    )
    parser.add_argument("--json", action="store_true", help="report what became of each file")


def run(args: argparse.Namespace) -> int:
    outcomes = folder.write(args.folder, args.connect, args.recording)
    home = Path(args.folder)
    for name, outcome in outcomes.items():
        if outcome == "kept":
            warn(f"kept your version of {home / name}; for a fresh one, rename it and run again")
    if args.json:
        print(json.dumps({"folder": str(home.absolute()), "files": outcomes}))
        return 0
    written = sum(outcome == "written" for outcome in outcomes.values())
    print(f"Wrote {written} of {len(outcomes)} files in {home.absolute()}")
    given = args.recording if outcomes["replay.xml"] != "kept" else "a recording"
    print(_GUIDE.format(recording=given or home / "recording.ov"))
    return 0
