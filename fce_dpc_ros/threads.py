"""Keeps BLAS to one thread: on matrices this small, more only burn cores and add jitter."""

import os


def use_one_blas_thread() -> None:
    """Works only before NumPy is imported, or for child processes."""
    for library in ("OPENBLAS", "OMP", "MKL", "BLIS"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
