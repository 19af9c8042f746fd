"""The three ways to a Dask cluster: start one here, join one, or have SLURM start one."""

import inspect
import logging
import os
import shutil
import subprocess
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import distributed

from gpuplan.backend.choice import Hardware
from gpuplan.backend.cupy_runtime import gpu_count
from gpuplan.backend.device import CpuDevice
from gpuplan.config import Cluster
from gpuplan.errors import InputError, suggest

log = logging.getLogger(__name__)

LOOPBACK = "127.0.0.1"
_NO_DASHBOARD = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
_CONNECT_SECONDS = 20


class Connection(NamedTuple):
    client: Any
    workers: int
    hardware: Hardware  # of each worker
    ours: bool
    resources: dict[str, int] | None = None


@contextmanager
def connected(options: Cluster, hardware: Hardware) -> Iterator[Connection]:
    workers = options.workers or 1
    with ExitStack() as stack:
        stack.enter_context(_quiet_dask())
        if options.address:
            client = stack.enter_context(_joined(options.address))
            yield Connection(client, max(1, len(client.nthreads())), hardware, ours=False)
        elif options.slurm is not None:
            cluster = stack.enter_context(slurm_cluster(options.slurm, hardware.backend))
            _submit_jobs(cluster, workers)
            client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
            yield Connection(client, workers, hardware, ours=True, resources={"device": 1})
        else:
            cluster = stack.enter_context(local_cluster(workers, hardware.backend))
            client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
            threads = hardware.threads or max(1, CpuDevice().width // workers)
            yield Connection(client, workers, hardware._replace(threads=threads), ours=True)


def local_cluster(workers: int, backend: str) -> Any:
    options = {
        "host": LOOPBACK,
        "nthreads": 1,
        "memory_limit": 0,
        "silence_logs": logging.CRITICAL,
        **_NO_DASHBOARD,
    }
    return distributed.SpecCluster(
        scheduler={"cls": distributed.Scheduler, "options": {"host": LOOPBACK, "port": 0, **_NO_DASHBOARD}},
        workers={
            number: {"cls": distributed.Nanny, "options": {**options, "env": environment}}
            for number, environment in enumerate(worker_environments(workers, backend))
        },
    )


def worker_environments(workers: int, backend: str) -> list[dict[str, str]]:
    """Each worker sees one of the GPUs that this process sees. With more workers than GPUs, they share."""
    count = 0 if backend == "cpu" else gpu_count()
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    gpus = visible.split(",")[:count] if visible else list(map(str, range(count)))
    return [{"CUDA_VISIBLE_DEVICES": gpus[number % len(gpus)]} if gpus else {} for number in range(workers)]


def slurm_cluster(given: Mapping[str, Any], backend: str) -> Any:
    """A job is one worker with one GPU. It retires ahead of its wall time, and another takes its place."""
    from dask_jobqueue import SLURMCluster
    from dask_jobqueue.core import Job, JobQueueCluster
    from dask_jobqueue.slurm import SLURMJob

    known = {name for kind in (JobQueueCluster, Job, SLURMJob) for name in inspect.signature(kind).parameters}
    known -= {"kwargs", "base_class_kwargs", "processes", "n_workers"}
    for key in sorted(given.keys() - known)[:1]:
        raise InputError(f"cluster.slurm.{key}: unknown key; {suggest(key, known)}")
    options = {"cores": 4, "memory": "16GB", "walltime": "04:00:00", "job_name": "gpuplan", **given}
    directives, arguments, prologue = (
        [value] if isinstance(value := options.get(key, []), str) else list(value)
        for key in ("job_extra_directives", "worker_extra_args", "job_script_prologue")
    )
    if backend != "cpu" and not any(word.startswith(("--gres", "--gpus", "-G")) for word in directives):
        directives.append("--gres=gpu:1")
    wall_seconds = _wall_seconds(str(options["walltime"]))
    margin = max(1, min(300, wall_seconds // 10))
    lifetime = ["--lifetime", f"{wall_seconds - margin}s", "--lifetime-stagger", f"{margin // 3}s"]
    options.update(
        processes=1,
        walltime=str(options["walltime"]),
        job_extra_directives=directives,
        job_script_prologue=["export CUDA_DEVICE_ORDER=PCI_BUS_ID", *prologue],
        worker_extra_args=["--resources", "device=1", *lifetime, *arguments],
        scheduler_options={**_NO_DASHBOARD, **options.get("scheduler_options", {})},
    )
    try:
        return SLURMCluster(**options)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"cluster.slurm: {' '.join(str(error).split())}") from None


def _wall_seconds(walltime: str) -> int:
    """SLURM reads M, M:S, H:M:S, D-H, D-H:M and D-H:M:S."""
    days, dash, clock = walltime.rpartition("-")
    parts = clock.split(":")
    if len(parts) > 3 or not all(part.isdecimal() for part in ([days] if dash else []) + parts):
        raise InputError(f"cluster.slurm.walltime: {walltime!r} will not do; write it as 04:00:00")
    units = (3600, 60, 1) if dash or len(parts) == 3 else (60, 1)
    return 86400 * int(days or 0) + sum(int(part) * unit for part, unit in zip(parts, units, strict=False))


def _submit_jobs(cluster: Any, jobs: int) -> None:
    """Dask would only log that sbatch is missing or refuses, and wait for ever."""
    command = cluster.job_cls.submit_command
    if not shutil.which(command):
        raise InputError(f"cluster.slurm: there is no {command} here; run gpuplan on a node that has it")
    trial = subprocess.run(
        [command, "--test-only"], input=cluster.job_script(), capture_output=True, text=True
    )
    if trial.returncode:
        raise InputError(f"cluster.slurm: SLURM refuses the job ({' '.join(trial.stderr.split())}); mend it")
    cluster.adapt(minimum_jobs=jobs, maximum_jobs=jobs)
    log.info("cluster: %d SLURM jobs asked for; work starts with the first of them", jobs)


def _joined(address: str) -> Any:
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        cause = " ".join(str(error).split())
        raise InputError(f"cluster.address: no scheduler answers at {address} ({cause}); check it") from None


@contextmanager
def _quiet_dask() -> Iterator[None]:
    dask_log = logging.getLogger("distributed")
    level = dask_log.level
    dask_log.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        dask_log.setLevel(level)
