"""Runs independent tasks on Dask, with waits that end when the cluster is lost."""

import asyncio
import math
import pickle
import time
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from explicit_aladin.cluster import liveness

if TYPE_CHECKING:
    from distributed import Client


class DaskExecutor:
    """The part of an executor that the precompute and `mpqp.solve` use.

    Dask itself runs a task again if its worker dies.
    """

    def __init__(self, client: "Client") -> None:
        self._client = liveness.checked(client)

    def nthreads(self) -> dict[str, int]:
        return liveness.run(self._client, liveness.workers, self._client)

    def shared(self, value: object) -> Any:
        """Return an argument that stands for `value`, which then goes to each worker only once.

        Unlike scattered data, it outlives the workers that hold it.
        """
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.submit(pickle.loads, pickle.dumps(value)).future

    def submit(self, function: Callable[..., Any], *arguments: Any) -> "Task":
        liveness.check_connection(self._client)
        return Task(self._client, self._client.submit(function, *arguments, pure=False))


class Task:
    def __init__(self, client: "Client", future: Any) -> None:
        self._client, self.future = client, future

    def result(self, timeout: float | None = None) -> Any:
        return liveness.run(self._client, self._result, math.inf if timeout is None else timeout)

    async def _result(self, seconds: float) -> Any:
        from distributed import KilledWorker

        fetch, end = asyncio.ensure_future(self._fetch()), time.monotonic() + seconds
        fetch.add_done_callback(liveness.acknowledge)
        try:
            while not (await asyncio.wait([fetch], timeout=min(seconds, liveness.INTERVAL)))[0]:
                if time.monotonic() > end:
                    raise TimeoutError
                await liveness.workers(self._client)
        finally:
            fetch.cancel()
        if fetch.cancelled() or self.future.cancelled():
            raise liveness.lost(self._client)
        if isinstance(error := fetch.exception(), KilledWorker | ImportError | RuntimeError):
            cause = "it ended several workers" if isinstance(error, KilledWorker) else error
            raise ConnectionError(
                f"Dask could not run a task ({cause}). {liveness.ADVICE}"
            ) from error
        return fetch.result()

    async def _fetch(self) -> Any:
        return await self.future

    def cancel(self) -> None:
        """Drop the task without a word from the scheduler, which may be gone."""
        self.future.release()
