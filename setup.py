"""Builds the extension module and libbcimod from the same Cython sources.

The kernels are compiled once per CPU path, and shared by the two. The library goes into bcimod/sdk
with its headers and its CMake and pkg-config files.

Translated and compiled units are kept in build/native, or in the folder that BCIMOD_BUILD_DIR
names. One is used again only if all that it was made from is the same, whatever the file times.

To cross-build for Windows, as .ci/windows does, set BCIMOD_WINDOWS_PYTHON to the folder of a 64-bit
Windows Python that has NumPy 2, and CC to a MinGW-w64 GCC that links the Universal C Runtime.
"""

import copy
import hashlib
import os
import re
import runpy
import shlex
import shutil
import struct
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import Cython
import numpy
from setuptools import Extension, find_packages, setup
from setuptools.command.build import build
from setuptools.command.build_ext import build_ext

ABI_VERSION = 1
CHECKED = bool(os.environ.get("BCIMOD_CHECKS"))  # bounds checks on Python containers
UNITS = Path(os.environ.get("BCIMOD_BUILD_DIR") or "build/native")
DEFAULTS = UNITS / "entry_defaults.h"
WINDOWS_PYTHON = os.environ.get("BCIMOD_WINDOWS_PYTHON")
PYTHON_TAG = f"{sys.version_info.major}{sys.version_info.minor}"

BINDINGS = "native/bindings/_native.pyx"
LIBRARY = ["native/library/api.pyx", "native/shim/file.c"]
# For each CPU path: the flags of GCC and Clang, and those of MSVC.
PATHS = {
    "native/kernels/paths/portable.pyx": ([], []),
    "native/kernels/paths/avx2.pyx": (
        ["-DBCIMOD_AVX2", "-mavx2", "-mfma"],
        ["/DBCIMOD_AVX2", "/arch:AVX2"],
    ),
    "native/kernels/paths/avx512.pyx": (
        ["-DBCIMOD_AVX512", "-mavx512f", "-mfma"],
        ["/DBCIMOD_AVX512", "/arch:AVX512"],
    ),
}
GNU_FLAGS = [
    "-O3",
    "-g0",
    "-fno-fast-math",  # whatever CFLAGS says: it would remove the checks for NaN
    "-ffp-contract=off",  # fuse only where the source says so
    "-fno-math-errno",
    "-Wno-unused-function",
]
MSVC_FLAGS = ["/O2", "/GL-", "/Gy", "/Gw", "/utf-8"]  # /GL could inline one CPU path into another
MINGW_FLAGS = [
    "-DNDEBUG",
    "-DMS_WIN64",  # pyconfig.h defines it for MSVC alone, and without it a size has 32 bits
    "-Wa,-muse-unaligned-vector-move",  # GCC cannot align the stack for AVX on 64-bit Windows
    "--include=shim/ucrt_math.h",
]
SANITIZER_FLAGS = [
    "-O1",
    "-g1",
    "-fno-wrapv",  # Python's own flags would hide signed overflow
    "-fstrict-overflow",
    "-fno-sanitize-recover=all",
]
DIRECTIVES = f"binding=False,boundscheck={CHECKED},cdivision=True,wraparound=False"


def cython_sources(path, found):
    """Add to `found` the text of `path`, and of all that it includes or cimports from native/."""
    if path not in found and path.is_file():
        text = found[path] = path.read_text(encoding="utf-8")
        for name in re.findall(r'^include "(.+)"', text, re.MULTILINE):
            cython_sources(path.parent / name, found)
        for module in re.findall(r"\bnative(?:\.\w+)+", text):
            cython_sources(Path(module.replace(".", "/") + ".pxd"), found)
    return found


def refresh(target, ingredients, make):
    """Call `make`, unless `target` is there and was made from the same `ingredients`."""
    stamp = target.with_name(f"{target.name}.sha256")
    digest = hashlib.sha256(repr(ingredients).encode()).hexdigest()
    if not (target.exists() and stamp.exists() and stamp.read_text() == digest):
        stamp.unlink(missing_ok=True)
        make()
        stamp.write_text(digest)
    return target


def defaults_header():
    """The C header that gives the engine the defaults of bcimod/model/entries.py."""
    entries = runpy.run_path("bcimod/model/entries.py")["ENTRIES"]
    rows = [
        f'    {{"{name}", {float(entry.default)!r}}},\n'
        for name, entry in entries.items()
        if entry.default is not None
    ]
    return (
        # With a pointer for the name, the loader would have to write to the table.
        "typedef struct { char name[32]; double value; } bcm_default;\n"
        f"static const bcm_default bcm_defaults[] = {{\n{''.join(rows)}}};\n"
        f"enum {{ BCM_DEFAULT_COUNT = {len(rows)} }};\n"
    )


def translate(source):
    """The C file that Cython makes of `source`."""
    module = "bcimod._native" if source == BINDINGS else Path(source).stem
    target = UNITS / f"{Path(source).stem}.c"
    options = ["-3", "-f", "-I.", f"-X{DIRECTIVES}", f"--module-name={module}", source]
    tools = (Cython.__version__, source == BINDINGS and numpy.__version__)
    return refresh(
        target,
        (tools, options, cython_sources(Path(source), {})),
        lambda: subprocess.run(
            [sys.executable, "-m", "cython", *options, "-o", target], check=True
        ),
    )


class BuildNative(build_ext):
    user_options = [  # noqa: RUF012
        *build_ext.user_options,
        ("sanitize=", None, "build only the library, with -fsanitize set to this"),
    ]
    sanitize = None

    def get_ext_filename(self, fullname):
        if WINDOWS_PYTHON:
            return f"{Path(*fullname.split('.'))}.cp{PYTHON_TAG}-win_amd64.pyd"
        return super().get_ext_filename(fullname)

    def use_mingw(self):
        """Put the Windows Python's headers and library in place of this interpreter's."""
        home = Path(WINDOWS_PYTHON)
        self.numpy_headers = home / "Lib/site-packages/numpy/_core/include"
        python_library = home / f"libs/python{PYTHON_TAG}.lib"
        for needed in (python_library, self.numpy_headers):
            if not needed.exists():
                sys.exit(f"{home} must hold this version of Python, and NumPy 2: no {needed}")
        gcc = shlex.split(os.environ["CC"])
        self.compiler.set_executables(
            compiler_so=[*gcc, *MINGW_FLAGS], linker_so=[*gcc, "-shared", "-static-libgcc"]
        )
        self.compiler.set_include_dirs([str(home / "include")])
        self.compiler.set_library_dirs([str(python_library.parent)])
        self.compiler.obj_extension = ".obj"  # so that Linux's units can share the folder

    def get_libraries(self, ext):
        return [f"python{PYTHON_TAG}"] if WINDOWS_PYTHON else super().get_libraries(ext)

    def build_extension(self, ext):
        self.numpy_headers = Path(numpy.get_include())
        if WINDOWS_PYTHON:
            self.use_mingw()
        self.windows = self.plat_name.startswith("win")
        self.msvc = self.compiler.compiler_type == "msvc"
        self.macos = self.plat_name.startswith("macosx")
        if self.msvc and not self.compiler.initialized:
            self.compiler.initialize(self.plat_name)  # now, or the threads would race to do it
        if self.force:
            for stamp in UNITS.glob("*.sha256"):
                stamp.unlink()
        UNITS.mkdir(parents=True, exist_ok=True)
        DEFAULTS.write_text(defaults_header())

        units = [*([] if self.sanitize else [BINDINGS]), *PATHS, *LIBRARY]  # the slowest first
        with ThreadPoolExecutor(self.parallel or os.cpu_count()) as pool:
            objects = dict(zip(units, pool.map(self.compile_unit, units), strict=True))
        self.build_sdk([objects[unit] for unit in (*LIBRARY, *PATHS)])
        if not self.sanitize:
            target = Path(self.get_ext_fullpath(ext.name))
            target.unlink(missing_ok=True)
            self.compiler.link_shared_object(
                [objects[unit] for unit in (BINDINGS, *PATHS)],
                str(target),
                libraries=self.get_libraries(ext),
                export_symbols=self.get_export_symbols(ext),
            )

    def flags(self, source):
        flags = [*(MSVC_FLAGS if self.msvc else GNU_FLAGS)]
        if self.sanitize:
            flags += [f"-fsanitize={self.sanitize}", *SANITIZER_FLAGS]

        x86 = ["-DBCIMOD_X86", *PATHS.get(source, ([], []))[self.msvc]]
        if self.macos:  # one command may compile for both Intel and Apple processors
            flags += [word for flag in x86 for word in ("-Xarch_x86_64", flag)]
        elif self.plat_name.endswith(("x86_64", "amd64")):
            flags += x86

        if source == BINDINGS:
            return [*flags, "-DNPY_NO_DEPRECATED_API=NPY_1_7_API_VERSION"]
        if source.endswith(".pyx"):
            flags += ["/FIshim/no_startup.h"] if self.msvc else ["-include", "shim/no_startup.h"]
            flags.append(f"-DBCIMOD_STARTUP=PyInit_{Path(source).stem}")
        return [*flags, f'-DBCIMOD_RELEASE="{self.distribution.get_version()}"']

    def compile_unit(self, source):
        c_file = translate(source) if source.endswith(".pyx") else Path(source)
        target = UNITS / f"{c_file.stem}{self.compiler.obj_extension}"
        flags = self.flags(source)

        def make():
            (made,) = self.compiler.compile(
                [str(c_file)],
                output_dir=self.build_temp,
                include_dirs=["native", str(UNITS), str(self.numpy_headers)],
                extra_postargs=flags,
            )
            shutil.copyfile(made, target)

        compiler = self.compiler.cc if self.msvc else self.compiler.compiler_so
        tools = (compiler, os.environ.get("ARCHFLAGS"), sys.version, numpy.__version__)
        texts = [path.read_bytes() for path in (c_file, *sorted(Path("native").rglob("*.h")))]
        if DEFAULTS.name.encode() in texts[0]:
            texts.append(DEFAULTS.read_bytes())
        return str(refresh(target, (tools, flags, texts), make))

    def build_sdk(self, objects):
        sdk = Path(self.build_lib, "bcimod", "sdk")
        shutil.rmtree(sdk, ignore_errors=True)
        shutil.copytree("native/include", sdk / "include")
        Path(self.build_temp).mkdir(parents=True, exist_ok=True)
        link = self.link_dll if self.windows else self.link_shared_library
        values = {
            "LIBRARY": link(objects, sdk / "lib"),
            "VERSION": self.distribution.get_version(),
            "POINTER_SIZE": str(struct.calcsize("P")),
            "RUN_PATH": "" if self.windows else "-Wl,-rpath,${prefix}/lib",
        }
        for template in Path("native/library/package").iterdir():
            folder = sdk / "lib" / ("pkgconfig" if template.suffix == ".pc" else "cmake/bcimod")
            folder.mkdir(parents=True, exist_ok=True)
            text = re.sub("@([A-Z_]+)@", lambda match: values[match[1]], template.read_text())
            (folder / template.name).write_text(text)

    def link_dll(self, objects, folder):
        name = f"bcimod-{ABI_VERSION}.dll"
        header = Path("native/include/bcimod.h").read_text()
        exports = Path(self.build_temp, "exports.def")
        symbols = sorted(set(re.findall(r"\b(bcimod_\w+)\(", header)))
        exports.write_text("\n".join([f"LIBRARY {name}", "EXPORTS", *symbols, ""]))
        imports = Path(self.build_temp, "bcimod.lib")
        if self.msvc:
            flags = [f"/DEF:{exports}", f"/IMPLIB:{imports}", "/OPT:REF"]
            # Python.h asks for this library. Without it, a call to Python fails the build.
            flags.append(f"/NODEFAULTLIB:python{PYTHON_TAG}.lib")
        else:
            flags = [str(exports), f"-Wl,--out-implib={imports}"]
        self.compiler.link_shared_object(objects, str(folder / name), extra_postargs=flags)
        shutil.copy(imports, folder)
        return name

    def link_shared_library(self, objects, folder):
        if self.macos:
            name, alias = f"libbcimod.{ABI_VERSION}.dylib", "libbcimod.dylib"
            flags = ["-dynamiclib", f"-Wl,-install_name,@rpath/{name}"]
            flags += ["-Wl,-exported_symbol,_bcimod_*", "-Wl,-dead_strip"]
        else:
            name, alias = f"libbcimod.so.{ABI_VERSION}", "libbcimod.so"
            exports = Path(self.build_temp, "exports.map")
            exports.write_text("{ global: bcimod_*; local: *; };\n")
            flags = [f"-Wl,-soname,{name}", f"-Wl,--version-script={exports}"]
            flags.append("-Wl,-z,now")  # or the first block would call the dynamic linker
            flags.append(f"-fsanitize={self.sanitize}" if self.sanitize else "-Wl,--no-undefined")
        # Python's link command, less what suits only a module that Python loads.
        for_modules = re.compile("-bundle|-undefined|dynamic_lookup|-Wl,-rpath[,=].*")
        linker = copy.copy(self.compiler)
        linker.linker_so = [word for word in linker.linker_so if not for_modules.fullmatch(word)]
        linker.link_shared_object(
            objects, str(folder / name), libraries=["m"], extra_postargs=flags
        )
        shutil.copy(folder / name, folder / alias)  # for -lbcimod; a wheel cannot hold a link
        return name

    def copy_extensions_to_source(self):
        super().copy_extensions_to_source()
        shutil.rmtree("bcimod/sdk", ignore_errors=True)
        shutil.copytree(Path(self.build_lib, "bcimod", "sdk"), "bcimod/sdk")


class BuildAfresh(build):
    def run(self):
        """A wheel takes all that is in build/lib, even files whose source is gone."""
        shutil.rmtree(Path(self.build_lib, "bcimod"), ignore_errors=True)
        super().run()


setup(
    packages=[
        *find_packages(include=["bcimod*"]),
        "bcimod.plugins",
        *(f"bcimod.plugins.{name}" for name in find_packages("plugins")),
    ],
    package_dir={"bcimod": "bcimod", "bcimod.plugins": "plugins"},
    package_data={
        "": ["py.typed", "*.pyi"],
        "bcimod.monitor": ["page/*"],
        "bcimod.plugins": ["**/*"],
    },
    exclude_package_data={"": ["*.pyc"]},
    include_package_data=False,
    ext_modules=[Extension("bcimod._native", [BINDINGS])],
    cmdclass={"build": BuildAfresh, "build_ext": BuildNative},
    options={
        command: {"plat_name": "win-amd64"}
        for command in ("build_ext", "bdist_wheel")
        if WINDOWS_PYTHON
    },
)
