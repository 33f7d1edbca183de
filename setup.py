"""Builds the extension module and libbcimod from the same Cython sources.

The kernels are compiled once per CPU path. The library is linked without the start-up code that
Cython writes for each module, and so without Python.
"""

import os
import shutil
import sys
import sysconfig
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

ABI_VERSION = 1
X86 = any(name in sysconfig.get_platform() for name in ("x86_64", "amd64"))
CHECKED = bool(os.environ.get("BCIMOD_CHECKS"))  # bounds checks on Python containers

# For each CPU path: the flags of GCC and Clang, and those of MSVC.
PATHS = {
    "portable": ([], []),
    "avx2": (["-DBCIMOD_AVX2", "-mavx2", "-mfma"], ["/DBCIMOD_AVX2", "/arch:AVX2"]),
    "avx512": (["-DBCIMOD_AVX512", "-mavx512f", "-mfma"], ["/DBCIMOD_AVX512", "/arch:AVX512"]),
}
GNU_FLAGS = [
    "-O3",
    "-g0",
    "-ffp-contract=off",  # fuse only where the source says so
    "-fno-math-errno",
    "-ffunction-sections",
    "-fdata-sections",
    "-Wno-unused-function",
]
MSVC_FLAGS = ["/O2", "/Gy", "/Gw", "/utf-8"]
HEADERS = sorted(str(path) for path in Path("native").rglob("*.h"))


def translate(source):
    """The C file that Cython makes of `source`."""
    name = "bcimod._native" if source.endswith("_native.pyx") else Path(source).stem
    directives = {
        "language_level": 3,
        "binding": False,
        "boundscheck": CHECKED,
        "cdivision": True,
        "wraparound": False,
    }
    (module,) = cythonize(
        Extension(name, [source]),
        build_dir="build/cython",
        include_path=["."],
        compiler_directives=directives,
        quiet=True,
    )
    return module.sources[0]


class BuildNative(build_ext):
    def build_extension(self, ext):
        self.msvc = self.compiler.compiler_type == "msvc"
        kernels = [
            self.compile_python_free(f"native/kernels/paths/{path}.pyx", flags[self.msvc])
            for path, flags in PATHS.items()
        ]
        ext.sources = [translate("native/bindings/_native.pyx")]
        ext.extra_objects = kernels
        ext.depends = [*kernels, *HEADERS]
        ext.extra_compile_args = self.flags()
        super().build_extension(ext)
        self.build_library([self.compile_python_free("native/library/api.pyx", []), *kernels])

    def flags(self):
        return [*(MSVC_FLAGS if self.msvc else GNU_FLAGS), *(["-DBCIMOD_X86"] if X86 else [])]

    def compile_python_free(self, source, path_flags):
        c_file = translate(source)
        (target,) = self.compiler.object_filenames([c_file], output_dir=self.build_temp)
        newest = max(map(os.path.getmtime, [c_file, __file__, *HEADERS]))
        if self.force or not os.path.exists(target) or os.path.getmtime(target) < newest:
            self.compiler.compile(
                [c_file],
                output_dir=self.build_temp,
                include_dirs=["native"],
                macros=[("CYTHON_NO_PYINIT_EXPORT", None)],
                extra_postargs=self.flags() + (path_flags if X86 else []),
            )
        return target

    def build_library(self, objects):
        sdk = Path(self.build_lib, "bcimod", "sdk")
        shutil.copytree("native/include", sdk / "include", dirs_exist_ok=True)
        name = f"libbcimod.so.{ABI_VERSION}"
        exports = Path(self.build_temp, "exports.map")
        exports.write_text("{ global: bcimod_*; local: *; };\n")
        link = [f"-Wl,-soname,{name}", f"-Wl,--version-script={exports}", "-Wl,--gc-sections"]
        if sys.platform == "linux":
            self.compiler.link_shared_object(
                objects, name, output_dir=str(sdk / "lib"), libraries=["m"], extra_postargs=link
            )

    def copy_extensions_to_source(self):
        super().copy_extensions_to_source()
        shutil.rmtree("bcimod/sdk", ignore_errors=True)
        shutil.copytree(Path(self.build_lib, "bcimod", "sdk"), "bcimod/sdk")


setup(
    packages=[
        *find_packages(include=["bcimod*"]),
        "bcimod.plugins",
        *(f"bcimod.plugins.{name}" for name in find_packages("plugins")),
    ],
    package_dir={"bcimod": "bcimod", "bcimod.plugins": "plugins"},
    package_data={"": ["py.typed", "*.pyi"], "bcimod.plugins": ["*/*", "*/*/*"]},
    exclude_package_data={"": ["*.pyc"]},
    include_package_data=False,
    ext_modules=[
        Extension(
            "bcimod._native",
            ["native/bindings/_native.pyx"],
            include_dirs=["native", numpy.get_include()],
            define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
        )
    ],
    cmdclass={"build_ext": BuildNative},
)
