"""Asks the scheduler who is alive, and turns its silence into an error.

Dask waits without end for a worker or a scheduler that is gone, so every wait of ours looks up
from time to time. The coroutines run in the client's event loop.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING, Any, TypeVar

from mpqp.base.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

T = TypeVar("T")

# How often a wait checks on the cluster, in seconds.
INTERVAL = 0.25
# How long the scheduler may be silent, or without workers. A nanny restarts a worker in about 2 s.
PATIENCE = 10.0

ADVICE = (
    "Check that the workers can be reached from here and have enough memory, and that they and the "
    "scheduler have this release of explicit-aladin"
)


def checked(client: Any) -> "Client":
    if not all(hasattr(client, name) for name in ("submit", "nthreads", "sync")):
        raise InputError(f"client must be a Dask Client, not {type(client).__name__}")
    if client.asynchronous:
        raise InputError("client must not be asynchronous")
    return client


def check_connection(client: "Client") -> None:
    if client.status != "running":
        raise lost(client)


def run(client: "Client", coroutine: Callable[..., Awaitable[T]], *arguments: Any) -> T:
    """Run a coroutine in the client's loop, and wait for it."""
    check_connection(client)
    return client.sync(coroutine, *arguments)  # type: ignore[no-any-return]


async def workers(client: "Client") -> dict[str, int]:
    """Return the workers' threads by address, once there is a worker."""
    end = time.monotonic() + PATIENCE
    while not (threads := await _ask(client)):
        if time.monotonic() > end:
            raise ConnectionError(
                f"the Dask scheduler{_at(client)} has had no worker for {PATIENCE:g} s"
            )
        await asyncio.sleep(INTERVAL)
    return threads


async def _ask(client: "Client") -> dict[str, int]:
    check_connection(client)
    question, end = asyncio.ensure_future(client.nthreads()), time.monotonic() + PATIENCE
    while not question.done() and client.status == "running" and time.monotonic() < end:
        await asyncio.wait([question], timeout=INTERVAL)
    if question.cancel() or question.exception():
        raise lost(client)
    return dict(sorted(question.result().items()))


def acknowledge(call: "asyncio.Future[Any]") -> None:
    """Keep asyncio from logging the error of a call that nobody waits for any more."""
    if not call.cancelled():
        call.exception()


def lost(client: "Client") -> ConnectionError:
    return ConnectionError(f"the connection to the Dask scheduler{_at(client)} is lost")


def _at(client: "Client") -> str:
    return f" at {client.scheduler.address}" if client.scheduler else ""
