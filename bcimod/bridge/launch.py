"""Running `bcimod serve` as a child process."""

import contextlib
import json
import os
import queue
import subprocess
import sys
import threading
from typing import IO

from bcimod.common.files import PathLike
from bcimod.errors import Error

_START_TIMEOUT = 120.0  # a first start under a virus scanner is slow
_STOP_TIMEOUT = 30.0


class LocalServer:
    """A server on loopback that ends with this process, however that dies.

    It is listening once this returns. By default it takes any free port.
    """

    def __init__(
        self, model_path: PathLike, state_dir: PathLike | None = None, bind: str | None = None
    ) -> None:
        # With -m, a folder named bcimod in the working directory would shadow this package.
        program = (
            f"import sys; sys.path[:] = {[str(entry) for entry in sys.path]!a}; "
            "from bcimod.cli import main; sys.exit(main())"
        )
        options = ["--json", "--child", f"--bind={bind or 'tcp://127.0.0.1:*'}"]
        if state_dir is not None:
            options.append(f"--state-dir={os.fspath(state_dir)}")
        self._process = subprocess.Popen(
            [sys.executable, "-c", program, "serve", *options, "--", os.fspath(model_path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1", "PYTHONIOENCODING": "utf-8"},
            # Ctrl-C is for the parent, which may still have things to ask of the server.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        report: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._reader = threading.Thread(
            target=_read_output, args=(self._process.stdout, report), daemon=True
        )
        self._reader.start()
        try:
            line = report.get(timeout=_START_TIMEOUT)
            if not line.startswith("{"):
                raise Error(line.removeprefix("bcimod: error: ") or "the server did not start")
        except BaseException as error:
            self._process.kill()
            self.close()
            if isinstance(error, queue.Empty):
                raise Error(f"the server did not start within {_START_TIMEOUT:g} s") from None
            raise
        started = json.loads(line)
        self.endpoint: str = started["endpoint"]
        self.pid: int = started["pid"]  # on Windows, our own child is only a venv's launcher

    def alive(self) -> bool:
        return self._process.poll() is None

    def close(self) -> None:
        """Let the server save and exit."""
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

    def __enter__(self) -> "LocalServer":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _read_output(output: IO[bytes], report: "queue.SimpleQueue[str]") -> None:
    """Report the line that says where the server listens, or else its last; pass on the rest."""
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
