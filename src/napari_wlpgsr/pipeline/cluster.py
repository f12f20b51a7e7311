"""Finds the dask.distributed client that a run should use."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from typing import Any

_CONNECT_SECONDS = 10


@contextlib.contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """A client of the scheduler at `address`; without one, the active client, or `None`."""
    if address is None:
        yield _active_client()
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError(
            "A scheduler needs the 'cluster' extra. In the napari-wlpgsr folder, "
            'run: pip install ".[cluster]"'
        ) from error
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise ConnectionError(
            f"No dask scheduler answers at {address}. Check that it runs, and that the address "
            "has the form tcp://host:port."
        ) from error
    with contextlib.closing(client):
        if not client.nthreads():
            warnings.warn(
                f"The scheduler at {address} has no workers. Waiting for one.", stacklevel=2
            )
        yield client


def _active_client() -> Any:
    if "distributed" in sys.modules:
        with contextlib.suppress(ValueError):
            return sys.modules["distributed"].get_client()
    return None
