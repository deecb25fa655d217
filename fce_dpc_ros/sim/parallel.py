"""Independent runs on every core."""

import multiprocessing
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

from tqdm import tqdm

from ..threads import use_one_blas_thread

Result = TypeVar("Result")


def run_all(
    function: Callable[..., Result], jobs: Sequence[tuple[Any, ...]], label: str
) -> list[Result]:
    """Call `function(*job)` for each job, with a progress bar, and keep the order."""
    use_one_blas_thread()  # the workers start afresh and inherit this
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        results = pool.map(function, *zip(*jobs, strict=True))
        return list(tqdm(results, label, len(jobs), leave=False))
