"""A Dask scheduler and workers as real processes, which listen on loopback only."""

import asyncio
import logging
import multiprocessing
import os
import signal
import time

# Importing Dask takes longer than most tests, so one process does that and the others fork from it.
_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["distributed", "explicit_aladin.precomputation.driver"])


def _serve(role, folder, options, pipe):
    import dask
    import distributed

    async def main():
        async with getattr(distributed, role)(**options) as server:
            pipe.send(server.address)
            # The pipe closes when the tests end, however they do.
            await asyncio.to_thread(pipe.poll, None)
            os._exit(0)

    logging.disable(logging.CRITICAL)
    dask.config.set(temporary_directory=str(folder))
    options |= {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    if "security" in options:
        options |= {"security": distributed.Security(**options["security"]), "protocol": "tls"}
    asyncio.run(main())


class LoopbackCluster:
    """`workers` maps addresses to processes. Signals go only to processes that this has started."""

    def __init__(self, folder, workers=2, **options):
        self._folder, self._options, self._started = folder, options, []
        self.address, self.scheduler = self._start("Scheduler", port=0)
        self.workers = {}
        for _ in range(workers):
            self.add_worker()

    def _start(self, role, **options):
        ours, theirs = _CONTEXT.Pipe()
        arguments = role, self._folder, self._options | options, theirs
        process = _CONTEXT.Process(target=_serve, args=arguments, daemon=True)
        process.start()
        theirs.close()
        self._started.append((process, ours))
        return ours.recv(), process

    def add_worker(self, threads=1):
        address, process = self._start(
            "Worker", scheduler_ip=self.address, nthreads=threads, memory_limit=0
        )
        self.workers[address] = process
        return address

    def kill_worker(self, address=None):
        process = self.workers.pop(address or min(self.workers))
        process.kill()
        process.join()

    def freeze(self, address):
        os.kill(self.workers[address].pid, signal.SIGSTOP)

    def thaw(self, address):
        os.kill(self.workers[address].pid, signal.SIGCONT)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process, pipe in self._started:
            process.kill()
            process.join()
            pipe.close()


def wait_until(condition, seconds=60):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end, "gave up waiting"
        time.sleep(0.02)
