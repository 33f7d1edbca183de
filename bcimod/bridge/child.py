"""Running a `bcimod` command that listens, as a child process."""

import contextlib
import json
import os
import queue
import subprocess
import sys
import threading
from collections.abc import Sequence
from typing import IO, Any, TypeVar

from bcimod.errors import Error

_START_TIMEOUT = 120.0  # a first start under a virus scanner is slow
_STOP_TIMEOUT = 30.0

_Self = TypeVar("_Self", bound="Child")


class Child:
    """A command that ends with this process, however that dies. It is listening once this returns.

    The command must take `--json` to report where it listens, and `--child` to stop when its
    standard input ends. `noun` names it in errors.
    """

    def __init__(self, noun: str, command: str, arguments: Sequence[str]) -> None:
        # With -m, a folder named bcimod in the working directory would shadow this package.
        program = (
            f"import sys; sys.path[:] = {[str(entry) for entry in sys.path]!a}; "
            "from bcimod.cli import main; sys.exit(main())"
        )
        self._process = subprocess.Popen(
            [sys.executable, "-c", program, command, "--json", "--child", *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1", "PYTHONIOENCODING": "utf-8"},
            # Ctrl-C is for the parent, which may still have things to ask of the child.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._parent = os.getpid()
        report: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._reader = threading.Thread(
            target=_read_output, args=(self._process.stdout, report), daemon=True
        )
        self._reader.start()
        try:
            line = report.get(timeout=_START_TIMEOUT)
            if not line.startswith("{"):
                raise Error(line.removeprefix("bcimod: error: ") or f"the {noun} did not start")
        except BaseException as error:
            self._process.kill()
            self.close()
            if isinstance(error, queue.Empty):
                raise Error(f"the {noun} did not start within {_START_TIMEOUT:g} s") from None
            raise
        self._started: dict[str, Any] = json.loads(line)
        self.pid: int = self._started["pid"]  # on Windows, our own child is only a venv's launcher

    def alive(self) -> bool:
        return self._process.poll() is None

    def close(self) -> None:
        """Let it finish its work and exit."""
        if os.getpid() != self._parent:  # a fork of the parent, which still needs the child
            return
        stdin = self._process.stdin
        assert stdin
        # A byte, because a process forked from this one would keep the pipe from ending.
        with contextlib.suppress(OSError, ValueError), stdin:
            stdin.write(b"\n")
        try:
            self._process.wait(_STOP_TIMEOUT)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._reader.join(_STOP_TIMEOUT)

    def __enter__(self: _Self) -> _Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _read_output(output: IO[bytes], report: "queue.SimpleQueue[str]") -> None:
    """Report the line that says where the child listens, or else its last; pass on the rest."""
    with output:
        lines = (line.decode(errors="replace").rstrip() for line in output)
        early = []
        for line in lines:
            if line.startswith("{"):
                report.put(line)
                break
            early.append(line)
        else:
            report.put(early.pop() if early else "")
        for source in (early, lines):
            for line in source:
                with contextlib.suppress(OSError, ValueError):
                    print(line, file=sys.stderr)
