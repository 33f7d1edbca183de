"""The same work on this process, on several through joblib, or on a Dask cluster."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from threading import Lock
from typing import Any, TypeVar

from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from bcimod.calibration.progress import hiding_progress
from bcimod.errors import Error, warn

Result = TypeVar("Result")
Finished = Iterator[tuple[int, Any]]  # each job's number and result, as they come

# Jobs set what a process shares: warning filters, thread limits and matplotlib's settings. They
# hold the GIL too, so the threads of a Dask worker lose little by taking turns.
_ONE_AT_A_TIME = Lock()


@dataclass(frozen=True)
class Failure:
    """In place of a result."""

    message: str

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        kind = "" if isinstance(error, Error) else f"{type(error).__name__}: "
        return cls(" ".join(f"{kind}{error}".split()))


def attempt(job: Callable[[], Result]) -> Result | Failure:
    try:
        return job()
    except Exception as error:  # whatever it is, hours of other work must not go with it
        return Failure.of(error)


def _run(number: int, job: Callable[[], Any]) -> tuple[int, Any]:
    with _ONE_AT_A_TIME, threadpool_limits(1), hiding_progress():
        return number, attempt(job)


@dataclass(frozen=True)
class Workers:
    start: Callable[[Sequence[Callable[[], Any]]], Finished]

    def do(self, jobs: Sequence[Callable[[], Result]], title: str) -> list[Result | Failure]:
        """The results in the order of the jobs, with a progress bar if there is a terminal."""
        results: dict[int, Result | Failure] = {}
        lost = Failure("the job was not done")
        with tqdm(desc=title, total=len(jobs), unit="job", disable=None, file=sys.stderr) as bar:
            try:
                for number, result in self.start(jobs):
                    results[number] = result
                    bar.update()
            except Exception as error:  # a worker was killed, perhaps for its memory
                lost = Failure.of(error)
        return [results.get(number, lost) for number in range(len(jobs))]


def _locally(processes: int, jobs: Sequence[Callable[[], Any]]) -> Finished:
    parallel = Parallel(processes, return_as="generator_unordered", batch_size=1, max_nbytes=None)
    yield from parallel(delayed(_run)(*each) for each in enumerate(jobs))


def _on_cluster(client: Any, jobs: Sequence[Callable[[], Any]]) -> Finished:
    from distributed import as_completed

    numbers = {client.submit(_run, *each, pure=False): each[0] for each in enumerate(jobs)}
    for future in as_completed(numbers, loop=client.loop):  # type: ignore[no-untyped-call]
        result = attempt(future.result)
        yield (numbers[future], result) if isinstance(result, Failure) else result


@contextmanager
def start_workers(processes: int = 1, scheduler: str | None = None) -> Iterator[Workers]:
    if scheduler is None:
        yield Workers(partial(_locally, processes))
        return
    try:
        from distributed import Client
    except ImportError:
        raise Error('--scheduler needs Dask: pip install "bcimod[cluster]"') from None
    try:
        client = Client(scheduler, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise Error(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
    with client:
        if not client.nthreads():  # type: ignore[no-untyped-call]
            warn(f"the cluster at {scheduler} has no workers yet; waiting for one")
        yield Workers(partial(_on_cluster, client))
