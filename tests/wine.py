"""For the few tests that would run on Windows, but cannot under Wine."""

import ctypes
import sys

import pytest

WINE = sys.platform == "win32" and hasattr(ctypes.WinDLL("ntdll"), "wine_get_version")


def skip_under_wine(reason):
    return pytest.mark.skipif(WINE, reason=f"under Wine, {reason}")
