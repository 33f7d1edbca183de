"""liblsl multicasts, so whatever loads it runs in a network that has nothing but loopback."""

import functools
import os
import socket
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
TOOL = ROOT.parent / "shared" / "tools" / "loopback-only"


def is_isolated():
    """Whether this process runs under the tool, which sets LSLAPICFG, and has no way out."""
    if sys.platform != "linux" or "LSLAPICFG" not in os.environ:
        return False
    return [name for _, name in socket.if_nameindex()] == ["lo"]


@functools.cache
def obstacle():
    """Why LSL cannot be tested here, or None."""
    if missing := [name for name in ("pylsl", "mne_lsl") if not find_spec(name)]:
        return f"{missing[0]} is not installed"
    if not TOOL.exists():
        return f"{TOOL} is absent"
    probe = "from tests.lsl.isolation import is_isolated; assert is_isolated()"
    done = subprocess.run([TOOL, sys.executable, "-c", probe], capture_output=True, cwd=ROOT)
    return f"{TOOL} does not work here: {done.stderr.decode()}" if done.returncode else None


def isolated(test):
    """Run a test in a pytest of its own inside that network, and set up its fixtures there."""
    if is_isolated():
        return test

    def outside(request):
        if sys.platform == "win32":
            pytest.skip("Windows has no network with nothing but loopback")
        if reason := obstacle():
            (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
        node = f"{request.path}::{test.__name__}"
        command = [TOOL, sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", node]
        done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
        assert done.returncode == 0, done.stdout + done.stderr
        assert "1 passed" in done.stdout, done.stdout

    return outside
