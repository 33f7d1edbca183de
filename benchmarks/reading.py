"""What ten times the recording costs a reader in time and memory.

python -m benchmarks.reading
"""

import tempfile
import time
import timeit
import warnings
from functools import partial
from pathlib import Path

import bcimod
from benchmarks.scaling import cost
from tests.recordings.long_files import SFREQ, long_files

SECONDS = 20, 200


def main():
    warnings.simplefilter("ignore", bcimod.errors.Notice)
    lengths = [long_files(SFREQ * seconds) for seconds in SECONDS]
    print("| File |", *(f"For {seconds} s: CPU s | MB |" for seconds in SECONDS))
    print("|---" * 5 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for name in lengths[0]:
            path, figures = Path(folder, name), []
            path.write_bytes(lengths[0][name]())
            bcimod.read(path)  # pays for the imports
            for files in lengths:
                path.write_bytes(files[name]())
                read = partial(bcimod.read, path)
                seconds = min(timeit.repeat(read, timer=time.process_time, number=1, repeat=3))
                figures += seconds, cost(read)[2]
            print(f"| `{name}` |", *(f"{value:.3g} |" for value in figures), flush=True)


if __name__ == "__main__":
    main()
