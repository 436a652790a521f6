"""Run a job on Dask. Workers read and write their own traces, so only ranges and summaries pass the scheduler."""

import ctypes
import logging
import os
import threading
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from itertools import islice
from typing import Any

from threadpoolctl import threadpool_limits

from gpuime import backends
from gpuime.apply.job import Finished, Runnable, Span
from gpuime.apply.observer import Observer
from gpuime.apply.options import Running
from gpuime.backends import Backend, gpu
from gpuime.core.errors import GpuimeError, require
from gpuime.version import __version__

try:
    import distributed
except ImportError as error:
    raise GpuimeError('--workers and --scheduler need Dask. Run: pip install "gpuime[cluster]".') from error

WAIT_SECONDS = 600  # for a scheduler's first worker
TASKS_A_WORKER = 8  # at least, where there are batches enough: so that the workers finish together
BATCHES_A_TASK = 16  # at most: enough to hide a task's overhead, and to overlap its reading with its work
MALLOC_THRESHOLDS = {-1: 64 << 20, -3: 32 << 20}  # M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, as glibc would raise them
_ONE_AT_A_TIME = threading.Lock()  # a task uses all of a worker's cores and memory, and Dask would run one on each core


class _Carrier(distributed.WorkerPlugin):
    """Brings the job to every worker once, also to one that joins late or replaces a dead one."""

    def __init__(self, job: Runnable, running: Running, sharers: int) -> None:
        self.job, self.running, self.sharers, self.version = job, running, sharers, __version__
        self.name = f"gpuime-{uuid.uuid4().hex}"
        self.backend: Backend | None = None


def _fitted(name: str) -> tuple[Runnable, Backend]:
    """On a worker, whose own back end and memory size its batches."""
    carrier = distributed.get_worker().plugins[name]
    if carrier.backend is None:
        require(
            carrier.version == __version__, f"A worker has gpuime {__version__}, not {carrier.version}. Match them."
        )
        backend = backends.select(carrier.running.backend)
        backend.sharers = carrier.sharers
        _keep_freed_memory()
        carrier.job.fit(backend, carrier.running.memory)
        carrier.backend = backend
    return carrier.job, carrier.backend


def _batch(name: str) -> int:
    return _fitted(name)[0].batch


def _work(name: str, task: Span) -> list[Finished]:
    job, backend = _fitted(name)
    try:
        with _ONE_AT_A_TIME, threadpool_limits(backends.host().lanes):  # Dask has left the matrix products one thread
            return list(job.on_threads(backend, job.spans([task])))
    except FileNotFoundError as error:
        raise GpuimeError(f"A worker cannot see {error.filename}. Use a file system that all workers share.") from None


def _keep_freed_memory() -> None:
    """Dask's nanny has glibc give back every block over 64 kB, so each array would be faulted in afresh."""
    with suppress(AttributeError, OSError, TypeError):
        for option, size in MALLOC_THRESHOLDS.items():
            ctypes.CDLL(None).mallopt(option, size)


def worker_environments(workers: int, gpus: list[str], cores: int) -> list[dict[str, str]]:
    """Workers take the GPUs in turn, and share the cores."""
    threads = {"NUMBA_NUM_THREADS": str(max(1, cores // workers))}
    return [threads | ({"CUDA_VISIBLE_DEVICES": gpus[i % len(gpus)]} if gpus else {}) for i in range(workers)]


def _gpus(backend: str) -> list[str]:
    """That local workers can take."""
    try:
        count = gpu.count() if backend in ("auto", "cuda") else 0
    except GpuimeError:
        if backend == "cuda":
            raise
        return []
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    return visible.split(",")[:count] if visible else list(map(str, range(count)))


def _local_cluster(workers: int, gpus: list[str]) -> Any:
    """A cluster runs whatever code it is sent, and any user of this host can reach it. So it has keys of its own."""
    try:
        security = distributed.Security.temporary()
    except ImportError:
        raise GpuimeError('--workers needs cryptography. Run: pip install "gpuime[cluster]".') from None
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
    local |= {"protocol": "tls://", "security": security}
    each = local | {"nthreads": 1, "memory_limit": 0, "silence_logs": logging.ERROR}
    environments = worker_environments(workers, gpus, backends.host().lanes)
    return distributed.SpecCluster(
        {i: {"cls": distributed.Nanny, "options": each | {"env": env}} for i, env in enumerate(environments)},
        scheduler={"cls": distributed.Scheduler, "options": local | {"port": 0}},
        security=security,
        silence_logs=logging.ERROR,
    )


def on_cluster(job: Runnable, ranges: list[Span], running: Running, observer: Observer) -> Iterator[Finished]:
    workers, gpus = running.workers or 1, [] if running.scheduler else _gpus(running.backend)
    with ExitStack() as stack:
        address = running.scheduler or stack.enter_context(_local_cluster(workers, gpus))
        try:
            client = stack.enter_context(distributed.Client(address, timeout=15, set_as_default=False))
        except (OSError, ValueError) as error:
            raise GpuimeError(f"No Dask scheduler answers at {address}. Check the address and the port.") from error
        try:
            if not client.nthreads():
                observer.say("Waiting for a worker to join.")
            client.wait_for_workers(workers, WAIT_SECONDS)
        except TimeoutError:
            raise GpuimeError(f"No worker joined in {WAIT_SECONDS} s. Start some with: dask worker {address}") from None
        carrier = _Carrier(job, running, -(-workers // max(len(gpus), 1)))
        client.register_plugin(carrier)
        stack.callback(client.unregister_worker_plugin, carrier.name)
        asked = [
            client.submit(_batch, carrier.name, workers=[worker], allow_other_workers=True, pure=False)
            for worker in client.nthreads()
        ]
        batches = client.gather(asked)
        observer.say(f"Dask workers: {len(batches)}, with batches of up to {max(batches):,}.")
        share = sum(end - first for first, end in ranges) // (TASKS_A_WORKER * len(batches) * max(batches))
        tasks = job.spans(ranges, max(batches) * min(max(share, 1), BATCHES_A_TASK))
        yield from _results(client, carrier.name, iter(tasks))


def _results(client: Any, name: str, tasks: Iterator[Span]) -> Iterator[Finished]:
    workers = len(client.nthreads())
    running = distributed.as_completed(loop=client.loop)

    def top_up() -> None:
        wanted = 4 * max(workers, len(client.nthreads())) - running.count()
        running.update([client.submit(_work, name, task, pure=False) for task in islice(tasks, max(wanted, 0))])

    top_up()
    for future in running:
        try:
            yield from future.result()
        except distributed.KilledWorker as error:
            raise GpuimeError("Workers keep dying on one batch. Give them more memory, then --resume.") from error
        top_up()
