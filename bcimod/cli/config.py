"""`bcimod config`: what a compiler needs to build a C or C++ host."""

import argparse
import json
import shlex
import subprocess
import sys
from pathlib import Path

import bcimod.plugins
from bcimod.errors import Error

_SDK = Path(bcimod.__file__).resolve().parent / "sdk"
_FOLDERS = {
    "include_dir": (_SDK / "include", "the headers"),
    "lib_dir": (_SDK / "lib", "the library"),
    "cmake_dir": (_SDK / "lib" / "cmake" / "bcimod", "the CMake package, for -Dbcimod_DIR"),
    "pkgconfig_dir": (_SDK / "lib" / "pkgconfig", "bcimod.pc, for PKG_CONFIG_PATH"),
    "examples_dir": (Path(bcimod.plugins.__file__).resolve().parent / "c", "the example hosts"),
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--cflags", action="store_true", help="the compiler's flags")
    parser.add_argument("--libs", action="store_true", help="the linker's flags, with the run path")
    alone = parser.add_mutually_exclusive_group()
    for name, (_, contents) in _FOLDERS.items():
        alone.add_argument(
            f"--{name.replace('_', '-')}",
            dest="folder",
            action="store_const",
            const=name,
            help=f"the folder of {contents}",
        )
    alone.add_argument("--json", action="store_true", help="all of these, with flags as lists")


def _libs(folder: Path) -> list[str]:
    if sys.platform == "win32":
        return [str(folder / "bcimod.lib")]  # MSVC, Clang and MinGW all take this
    if "," in str(folder):  # -Wl would split the path there
        return [f"-L{folder}", "-lbcimod", "-Xlinker", "-rpath", "-Xlinker", str(folder)]
    return [f"-L{folder}", "-lbcimod", f"-Wl,-rpath,{folder}"]


def run(args: argparse.Namespace) -> int:
    if not _SDK.is_dir():
        raise Error(f"the C library is not in {_SDK}; install bcimod again")
    folders = {name: str(folder) for name, (folder, _) in _FOLDERS.items()}
    flags = {"cflags": [f"-I{_SDK / 'include'}"], "libs": _libs(_SDK / "lib")}
    wanted = [flag for kind in flags if getattr(args, kind) for flag in flags[kind]]
    if args.json:
        print(json.dumps({"version": bcimod.__version__} | flags | folders))
    elif bool(wanted) == bool(args.folder):
        raise Error("ask for flags (--cflags, --libs) or for one folder (see bcimod config --help)")
    elif args.folder:
        print(folders[args.folder])
    elif sys.platform == "win32":
        print(subprocess.list2cmdline(wanted))
    else:
        print(*map(_quoted, wanted))
    return 0


def _quoted(flag: str) -> str:
    """Quotes only where a shell needs them, since `$(bcimod config ...)` would pass them on."""
    return shlex.quote(flag) if set(flag) & set(" \t\n'\"\\$`&;|<>()*?[]#") else flag
