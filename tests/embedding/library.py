"""The installed libbcimod: through ctypes, and for the programs that the tests compile."""

import contextlib
import ctypes as c
import functools
import io
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from bcimod.cli import main

HERE = Path(__file__).parent
WARNINGS = ["-Wall", "-Wextra", "-Wpedantic", "-Wconversion", "-Wshadow", "-Werror"]
FLOAT, DOUBLE, CHANNEL_MAJOR, INTERLEAVED = 1, 2, 16, 17
NAMES = {"linux": "libbcimod.so.1", "darwin": "libbcimod.1.dylib", "win32": "bcimod-1.dll"}
# For a program that must find neither Python nor the library on a search path.
BARE_ENVIRONMENT = {"PATH": "", "SYSTEMROOT": os.environ.get("SYSTEMROOT", "")}


def absent(what):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is absent")


def tool(name):
    if sys.platform == "win32":
        pytest.skip("this test drives a Unix toolchain")
    return shutil.which(name) or absent(name)


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-6000:]
    return done.stdout


def config(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(["config", *arguments]) == 0
    return printed.getvalue().strip()


def sdk():
    return json.loads(config("--json"))


def library_path():
    return Path(sdk()["lib_dir"], NAMES[sys.platform])


def prebuilt(name):
    """A program for Windows, from the CMakeLists.txt beside this file."""
    folder = os.environ.get("BCIMOD_TEST_PROGRAMS") or absent("BCIMOD_TEST_PROGRAMS")
    return Path(folder, f"{name}.exe")


def build(source, program, *flags):
    if sys.platform == "win32" and "-c" not in flags:
        return prebuilt(program.name)
    compiler, standard = ("c++", "c++11") if source.suffix == ".cpp" else ("cc", "c99")
    includes = [*sdk()["cflags"], f"-I{sdk()['examples_dir']}"]
    run(tool(compiler), f"-std={standard}", *WARNINGS, *includes, source, *flags, "-o", program)
    return program


def fields(kind, names):
    return [(name, kind) for name in names.split()]


class Event(c.Structure):
    _fields_ = (("offset", c.c_int64), ("name", c.c_char_p))


class Block(c.Structure):
    _fields_ = (
        ("data", c.c_void_p),
        *fields(c.c_int32, "type layout"),
        *fields(c.c_int64, "channels samples stride"),
        ("events", c.POINTER(Event)),
        ("event_count", c.c_int64),
    )


class Decision(c.Structure):
    _fields_ = (("score", c.c_double), ("proba", c.c_double * 32), *fields(c.c_int32, "label ok"))


class Trial(c.Structure):
    _fields_ = (*fields(c.c_int64, "id sample"), ("decision", Decision))


class Result(c.Structure):
    _fields_ = (("decision", Decision), ("flags", c.c_uint32), ("trial_count", c.c_int32))


class Info(c.Structure):
    _fields_ = (
        *fields(c.c_char_p, "pipeline adapt isa"),
        *fields(c.c_double, "sfreq score_scale"),
        *fields(c.c_int64, "trial_start trial_end"),
        *fields(c.c_int64, "class_count channel_count needed_count cue_count"),
        *fields(c.POINTER(c.c_char_p), "classes channels needed cues"),
        ("cue_classes", c.POINTER(c.c_int32)),
        ("state_size", c.c_size_t),
    )


class Bins(c.Structure):
    _fields_ = (*fields(c.c_double, "sfreq first width"), *fields(c.c_int64, "count evaluations"))


class RollingPca(c.Structure):
    _fields_ = (
        *fields(c.c_int64, "inputs outputs length"),
        *fields(c.c_void_p, "matrix offset weights buffer"),
    )


class RefusedError(Exception):
    def __init__(self, status, text):
        super().__init__(text)
        self.status = status


@functools.cache
def library():
    loaded = c.CDLL(str(library_path()), use_errno=True)
    loaded.bcimod_version.restype = loaded.bcimod_error_text.restype = c.c_char_p
    loaded.bcimod_get_info.restype = c.POINTER(Info)
    return loaded


def as_argument(value):
    if isinstance(value, np.ndarray):
        return value.ctypes
    if isinstance(value, Path):
        return str(value).encode()
    if isinstance(value, c.Structure):
        return c.byref(value)
    if isinstance(value, int | float):
        return c.c_int64(value) if isinstance(value, int) else c.c_double(value)
    return value


def call(name, *arguments, decoder=None):
    if status := getattr(library(), f"bcimod_{name}")(*map(as_argument, arguments)):
        raise RefusedError(status, library().bcimod_error_text(decoder, status).decode())


class CDecoder:
    """Opens a model's bytes or path."""

    def __init__(self, model):
        self.handle = c.c_void_p()
        if isinstance(model, bytes):
            call("open_memory", model, c.c_size_t(len(model)), c.byref(self.handle))
        else:
            call("open", model, c.byref(self.handle))
        self.info = library().bcimod_get_info(self.handle).contents

    def __del__(self):
        library().bcimod_close(self.handle)

    def call(self, name, *arguments):
        call(name, self.handle, *arguments, decoder=self.handle)

    def set_input(self, sfreq, names):
        texts = (c.c_char_p * len(names))(*(name.encode() for name in names))
        self.call("set_input", float(sfreq), texts, len(names))

    def process(self, data, events=()):
        """`data` is channels x samples, and is passed as it lies in memory."""
        by_channel = data.strides[1] == data.itemsize
        block = Block(
            data.ctypes.data,
            FLOAT if data.dtype == np.float32 else DOUBLE,
            CHANNEL_MAJOR if by_channel else INTERLEAVED,
            *data.shape,
            data.strides[0 if by_channel else 1] // data.itemsize,
            (Event * len(events))(*(Event(at, name.encode()) for at, name in events)),
            len(events),
        )
        result, trials = Result(), (Trial * 16)()
        self.call("process", block, result, trials, len(trials))
        return result, trials[: result.trial_count]

    def feedback(self, *, error=None, label=None, trial=-1):
        used = c.c_int32(-1)
        if label is None:
            self.call("feedback_error", trial, error, c.byref(used))
        else:
            self.call("feedback_label", trial, c.c_int32(label), c.byref(used))
        return used.value

    def state(self):
        buffer = c.create_string_buffer(self.info.state_size)
        self.call("save_memory", buffer, c.c_size_t(len(buffer)))
        return buffer.raw
