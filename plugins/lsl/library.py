"""Loading pylsl, which is optional, and whose liblsl talks to the whole local network."""

import os
from functools import cache
from importlib import import_module
from typing import Any

from bcimod.errors import Error

_CONFIG_FILES = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")  # liblsl's
_QUIET = "[log]\nlevel = -3\n"


@cache
def pylsl() -> Any:
    """The module. liblsl's log is turned off, unless the user has a configuration file."""
    try:
        module = import_module("pylsl")
    except ImportError:
        raise Error('bcimod lsl needs pylsl: pip install "bcimod[lsl]"') from None
    except (OSError, RuntimeError) as error:
        raise Error(f"pylsl cannot load liblsl: {str(error).strip().splitlines()[0]}") from None
    # Settings that are given here would replace the whole file, network settings included.
    has_file = any(os.path.isfile(os.path.expanduser(path)) for path in _CONFIG_FILES)
    if not has_file and "LSLAPICFG" not in os.environ:
        module.set_config_content(_QUIET)
    return module
