"""A long run of fuzz.c, guided by coverage. Needs Clang with libFuzzer.

python -m tests.embedding.fuzzing FOLDER SECONDS
"""

import os
import subprocess
import sys
from pathlib import Path

from tests.embedding.library import HERE, run, sdk
from tests.embedding.sanitized import CHECKS, MEMORY_CAP, MOST_BYTES, build_library, write_seeds


def fuzz(folder, seconds):
    """The corpus stays in `folder`, as does any input that finds a fault."""
    folder.mkdir(parents=True, exist_ok=True)
    flags = build_library(folder, f"{CHECKS},fuzzer-no-link", CC="clang")
    target = ["-DLIBFUZZER", "-fsanitize=fuzzer", "-o", folder / "fuzz"]
    run("clang", *sdk()["cflags"], HERE / "fuzz.c", *flags, *target)
    limits = [f"-max_total_time={seconds}", f"-max_len={MOST_BYTES}", "-timeout=60"]
    write_seeds(folder / "corpus")
    command = [folder / "fuzz", *limits, "-print_final_stats=1", "corpus"]
    # libFuzzer's own tables need more than the cap of the short run.
    options = MEMORY_CAP["ASAN_OPTIONS"] + ":max_allocation_size_mb=32"
    return subprocess.call(command, cwd=folder, env=os.environ | {"ASAN_OPTIONS": options})


if __name__ == "__main__":
    sys.exit(fuzz(Path(sys.argv[1]).resolve(), int(sys.argv[2])))
