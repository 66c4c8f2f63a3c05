"""Tasks on a Dask cluster, which runs a lost worker's tasks again by itself."""

from __future__ import annotations

import logging
import queue
import time
from contextlib import ExitStack
from typing import Any

from gnuradio.afdm._version import __version__
from gnuradio.afdm.sim.frames import Task
from gnuradio.afdm.sim.pools import Done
from gnuradio.afdm.sim.worker import run_packed

CONNECT_SECONDS = 5
_TASKS_A_THREAD = 2  # one runs while the next travels
_RECOUNT_SECONDS = 2
_log = logging.getLogger(__name__)


class Cluster:
    """`scheduler` is an address, or a `distributed.Client`, which is left open."""

    def __init__(self, packed_simulator: bytes, scheduler: Any) -> None:
        try:
            import distributed
        except ImportError:
            raise RuntimeError("a scheduler needs Dask: pip install distributed") from None
        self._undo = ExitStack()
        if isinstance(scheduler, distributed.Client):
            self._client = scheduler
        elif isinstance(scheduler, str) and scheduler.strip():
            self._client = self._connect(distributed.Client, scheduler.strip())
        else:
            raise ValueError(f"scheduler must be an address or a Dask Client; got {scheduler!r}")
        # A task's result, not scattered data, so that it outlives the workers that hold it.
        self._packed = self._client.submit(bytes, packed_simulator, pure=False)
        self._running: dict[Any, Task] = {}
        self._finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads, self._counted_at = 1, -float("inf")

    def _connect(self, client_type: Any, address: str) -> Any:
        # Dask logs tracebacks for what is reported here in a line.
        logger = logging.getLogger("distributed")
        self._undo.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL + 1)
        try:
            client = client_type(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except Exception as error:
            self._undo.close()
            cause = "no answer" if isinstance(error, OSError) else error
            raise ConnectionError(f"cannot reach a Dask scheduler at {address}: {cause}") from error
        self._undo.callback(client.close, timeout=2)
        return client

    def has_room(self) -> bool:
        if time.monotonic() - self._counted_at > _RECOUNT_SECONDS:
            self._check_connection()
            threads = sum(self._client.nthreads().values())
            if self._threads and not threads:
                _log.warning("The Dask scheduler has no workers; waiting for one.")
            self._threads, self._counted_at = threads, time.monotonic()
        return len(self._running) < _TASKS_A_THREAD * self._threads

    def submit(self, task: Task) -> None:
        self._check_connection()
        future = self._client.submit(run_packed, self._packed, task, __version__, pure=False)
        self._running[future] = task
        future.add_done_callback(self._finished.put)

    def collect(self, timeout: float) -> Done:
        try:
            futures = [self._finished.get(timeout=timeout)]
        except queue.Empty:
            return []
        futures += [self._finished.get() for _ in range(self._finished.qsize())]
        self._check_connection()
        if any(future.cancelled() for future in futures):
            raise ConnectionError("the Dask scheduler has gone, or has cancelled the sweep")
        results = self._client.gather(futures)
        return list(zip(map(self._running.pop, futures), results, strict=True))

    def close(self) -> None:
        for future in (*self._running, self._packed):
            future.release()
        self._undo.close()

    def _check_connection(self) -> None:
        if self._client.status != "running":
            raise ConnectionError("the Dask scheduler has gone")
