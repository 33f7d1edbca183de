"""What is installed for a C host: the library's symbols and needs, and the ways to find it."""

import os
import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest

import bcimod
from bcimod.cli import config as command
from bcimod.cli import main
from tests.embedding.library import HERE, build, config, library, library_path, run, sdk, tool

# Programs are linked against these. A name may be added, but never changed or removed.
SYMBOLS = """
    ar_spectrum burg channel_flags clone close cmac_step error_text feedback_error feedback_label
    get_info new_run open open_memory pause pmean_step process reset resume rolling_pca_step save
    save_memory set_clock set_input sherman_morrison version workspace_close workspace_open
    get_control get_cue set_control set_supervised
"""
PUBLIC = {f"bcimod_{name}" for name in SYMBOLS.split()}
linux = pytest.mark.skipif(sys.platform != "linux", reason="reads an ELF library")
# Windows has the first two from version 10 on. Only a build by MSVC needs the third.
WINDOWS_LIBRARIES = r"kernel32\.dll|api-ms-win-crt-[\w-]+\.dll|vcruntime140\.dll"


def test_the_header_declares_the_pinned_symbols_and_the_library_has_them():
    header = Path(sdk()["include_dir"], "bcimod.h").read_text()
    assert set(re.findall(r"\b(bcimod_\w+)\(", header)) == PUBLIC
    assert all(hasattr(library(), name) for name in PUBLIC)


@linux
def test_the_library_exports_nothing_else():
    listed = run(tool("nm"), "--dynamic", "--defined-only", library_path())
    assert {line.split()[-1] for line in listed.splitlines()} == PUBLIC


@linux
def test_the_library_needs_no_python():
    dynamic = run(tool("readelf"), "--dynamic", library_path())
    assert re.findall(r"SONAME.*\[(.*)\]", dynamic) == ["libbcimod.so.1"]
    assert set(re.findall(r"NEEDED.*\[(\w+)", dynamic)) <= {"libc", "libm", "libpthread"}
    assert not re.search("RPATH|RUNPATH", dynamic)
    imported = run(tool("nm"), "--dynamic", "--undefined-only", library_path())
    assert " malloc" in imported
    assert not re.search(r" _?Py", imported)
    report = run("sh", "-c", '"$0" -r "$1" 2>&1', tool("ldd"), library_path())
    assert not re.search("python|undefined|not found", report.replace(str(library_path()), ""))


@pytest.mark.skipif(sys.platform != "win32", reason="reads a DLL")
def test_the_dll_needs_no_python_and_exports_nothing_else():
    import pefile

    with pefile.PE(str(library_path())) as dll:
        needed = {entry.dll.decode().lower() for entry in dll.DIRECTORY_ENTRY_IMPORT}
        imported = {each.name for entry in dll.DIRECTORY_ENTRY_IMPORT for each in entry.imports}
        exported = {symbol.name.decode() for symbol in dll.DIRECTORY_ENTRY_EXPORT.symbols}
    assert imported >= {b"exp", b"log", b"pow"}  # MinGW's own depend on the thread's x87 settings
    assert "api-ms-win-crt-heap-l1-1-0.dll" in needed
    assert {name for name in needed if not re.fullmatch(WINDOWS_LIBRARIES, name)} == set()
    assert exported == PUBLIC


@pytest.mark.skipif(sys.platform != "darwin", reason="reads a Mach-O library")
def test_the_dylib_needs_no_python_and_exports_nothing_else():
    needed = re.findall(r"^\t(\S+)", run(tool("otool"), "-L", library_path()), re.MULTILINE)
    assert set(needed) == {"@rpath/libbcimod.1.dylib", "/usr/lib/libSystem.B.dylib"}
    assert not re.search(r"\b_+Py", run(tool("nm"), "-u", library_path()))
    assert set(re.findall(r" T _(\w+)", run(tool("nm"), "-gU", library_path()))) == PUBLIC


@linux
def test_the_library_keeps_no_state_of_its_own():
    """Cython's flags are never touched, and the processor's features are set once, on loading."""
    symbols = run(tool("nm"), library_path())
    assert " T bcimod_process" in symbols
    writable = set(re.findall(r" [bBdD] (\S+)", symbols))
    assert not {
        name for name in writable if re.match("__pyx_(?!module_is_main)|bcm_|bcimod_", name)
    }


def test_codes_and_layouts_are_pinned(tmp_path):
    build(HERE / "abi.c", tmp_path / "abi.o", "-c")


@pytest.fixture(params=["plain-é", "Zoë's lab", "a,b"])
def moved(request, tmp_path, monkeypatch):
    """The library, as if bcimod were installed in a folder of that name."""
    home = shutil.copytree(command._SDK, tmp_path / request.param / "sdk")
    monkeypatch.setattr(command, "_SDK", home)
    return home


def greet(tmp_path, flags):
    """Builds a program with nothing but `flags`, which a shell reads, and runs it."""
    source, program = tmp_path / "hello.c", tmp_path / "hello"
    source.write_text(
        "#include <bcimod.h>\n#include <stdio.h>\nint main(){puts(bcimod_version());}"
    )
    run("sh", "-c", f"{shlex.join(map(str, [tool('cc'), source, '-o', program]))} {flags}")
    assert run(program, env={}) == f"{bcimod.__version__}\n"


def test_the_flags_are_all_that_a_compiler_needs(moved, tmp_path):
    flags = config("--cflags", "--libs")
    assert flags == f"{config('--cflags')} {config('--libs')}"
    assert ("'" in flags) == (" " in str(moved))
    greet(tmp_path, flags)


@pytest.mark.parametrize("moved", ["plain", "the lab"], indirect=True)
def test_pkg_config_finds_the_library_wherever_it_is(moved, tmp_path):
    found = os.environ | {"PKG_CONFIG_PATH": str(moved / "lib" / "pkgconfig")}
    assert (
        run(tool("pkg-config"), "--modversion", "bcimod", env=found).strip() == bcimod.__version__
    )
    greet(tmp_path, run("pkg-config", "--cflags", "--libs", "bcimod", env=found))


@pytest.mark.parametrize(
    ("option", "file"),
    [
        ("--include-dir", "bcimod.hpp"),
        ("--lib-dir", "cmake"),
        ("--cmake-dir", "bcimodConfig.cmake"),
        ("--pkgconfig-dir", "bcimod.pc"),
        ("--examples-dir", "CMakeLists.txt"),
    ],
)
def test_each_folder_holds_its_files(option, file):
    assert Path(config(option), file).exists()


@pytest.mark.parametrize("options", ["", "--cflags --cmake-dir", "--lib-dir --cmake-dir"])
def test_an_unclear_question_is_a_users_mistake(options, capsys):
    assert main(["config", *options.split()]) == 2
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
