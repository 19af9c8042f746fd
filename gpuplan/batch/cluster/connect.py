"""The three ways to a Dask cluster: start one here, join one, or have SLURM start one."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any, NamedTuple

import distributed

from gpuplan.backend.choice import Hardware
from gpuplan.backend.cupy_runtime import gpu_count
from gpuplan.backend.device import CpuDevice
from gpuplan.batch.cluster import keys
from gpuplan.batch.cluster.jobs import Jobs
from gpuplan.batch.cluster.slurm import LOOPBACK, NO_DASHBOARD, job_script, slurm_cluster
from gpuplan.config import Certificates, Cluster
from gpuplan.core.errors import InputError
from gpuplan.core.signals import signals_held

_CONNECT_SECONDS = 20


class Connection(NamedTuple):
    client: Any
    workers: int
    hardware: Hardware  # of each worker
    ours: bool
    resources: dict[str, int] | None = None
    tend: Callable[[], None] | None = None
    """Keeps the workers coming, where that is up to us."""


@contextmanager
def connected(options: Cluster, hardware: Hardware, scratch: Path) -> Iterator[Connection]:
    """`scratch` is a folder that all nodes see, and that goes with the command."""
    workers = options.workers or 1
    with ExitStack() as stack:
        stack.enter_context(_quiet_dask())
        if options.address:
            client = stack.enter_context(_joined(options.address, options.security))
            yield Connection(client, max(1, len(client.nthreads())), hardware, ours=False)
            return
        if not (is_secure := options.security and (options.slurm or {}).get("security") is not False):
            keys.warn_of_no_keys()
        if options.slurm is None:
            cluster = stack.enter_context(
                local_cluster(workers, hardware.backend, keys.fresh_keys() if is_secure else None)
            )
            threads = hardware.threads or max(1, CpuDevice().width // workers)
            yield Connection(
                stack.enter_context(_client_of(cluster)),
                workers,
                hardware._replace(threads=threads),
                ours=True,
            )
            return
        folder = Path(
            os.path.expandvars(options.slurm.get("shared_temp_directory") or scratch.parent)
        ).expanduser()
        security = stack.enter_context(keys.keys_on_disk(folder.absolute())) if is_secure else None
        cluster = stack.enter_context(slurm_cluster(options.slurm, hardware.backend, security))
        client = stack.enter_context(
            _client_of(cluster, NO_DASHBOARD.keys() & options.slurm.get("scheduler_options", {}))
        )
        jobs = Jobs(job_script(cluster), workers, scratch)
        stack.callback(jobs.cancel)
        jobs.start()
        yield Connection(
            client,
            workers,
            hardware,
            True,
            {"device": 1},
            lambda: jobs.tend(cluster.scheduler.aliases.copy()),
        )


def local_cluster(workers: int, backend: str, security: Any = None) -> Any:
    server = {
        "host": LOOPBACK,
        "security": security,
        "protocol": "tls" if security else "tcp",
        **NO_DASHBOARD,
    }
    with signals_held():  # or a hang-up would kill this helper of the workers ahead of them
        resource_tracker.ensure_running()
    options = {**server, "nthreads": 1, "memory_limit": 0, "silence_logs": logging.CRITICAL}
    return distributed.SpecCluster(
        scheduler={"cls": distributed.Scheduler, "options": {**server, "port": 0}},
        workers={
            number: {"cls": distributed.Nanny, "options": {**options, "env": environment}}
            for number, environment in enumerate(worker_environments(workers, backend))
        },
        security=security,
    )


def _client_of(cluster: Any, keeps_pages: object = False) -> Any:
    """Dask's pages ask for no keys, so their port is closed unless the user has asked for them."""
    if not keeps_pages:
        cluster.loop.add_callback(cluster.scheduler.http_server.stop)
    return distributed.Client(cluster, set_as_default=False)


def worker_environments(workers: int, backend: str) -> list[dict[str, str]]:
    """Each worker sees one of the GPUs that this process sees. With more workers than GPUs, they share."""
    count = 0 if backend == "cpu" else gpu_count()
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    gpus = visible.split(",") if visible else list(map(str, range(count)))
    if not (count and all(gpu.startswith("MIG-") for gpu in gpus)):  # of such slices, CUDA counts only one
        gpus = gpus[:count]
    return [{"CUDA_VISIBLE_DEVICES": gpus[number % len(gpus)]} if gpus else {} for number in range(workers)]


def _joined(address: str, given: Certificates | bool) -> Any:
    security = keys.users_keys(given) if isinstance(given, Certificates) else None
    address = f"tls://{address}" if security and "://" not in address else address
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False, security=security)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        cause = " ".join(str(error).split())
        raise InputError(
            f"cluster.address: no scheduler answers at {address} ({cause}); check it, and cluster.security"
        ) from None


@contextmanager
def _quiet_dask() -> Iterator[None]:
    dask_log = logging.getLogger("distributed")
    level = dask_log.level
    dask_log.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        dask_log.setLevel(level)
