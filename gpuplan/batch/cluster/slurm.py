"""A Dask scheduler here, and the script of a SLURM job that is one of its workers."""

import inspect
import shlex
import sys
from collections.abc import Mapping
from typing import Any

from gpuplan.batch.cluster.jobs import worker_name
from gpuplan.core.errors import InputError, suggest

LOOPBACK = "127.0.0.1"
NO_DASHBOARD = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}


def slurm_cluster(given: Mapping[str, Any], backend: str, security: Any = None) -> Any:
    """A job is one worker with one GPU. It retires ahead of its wall time, and another takes its place."""
    from dask_jobqueue import SLURMCluster
    from dask_jobqueue.core import Job, JobQueueCluster
    from dask_jobqueue.slurm import SLURMJob

    known = {name for kind in (JobQueueCluster, Job, SLURMJob) for name in inspect.signature(kind).parameters}
    known -= {"kwargs", "base_class_kwargs", "processes", "n_workers"}
    for key in sorted(given.keys() - known)[:1]:
        raise InputError(f"cluster.slurm.{key}: unknown key; {suggest(key, known)}")
    # The worker is the job's own process, since SLURM kills what is left once that has ended.
    alone = {"python": f"exec {shlex.quote(sys.executable)}", "nanny": False}
    options = {"cores": 4, "memory": "16GB", "walltime": "04:00:00", "job_name": "gpuplan", **alone, **given}
    directives, arguments, prologue = (
        [value] if isinstance(value := options.get(key, []), str) else list(value)
        for key in ("job_extra_directives", "worker_extra_args", "job_script_prologue")
    )
    if backend != "cpu" and not any(word.startswith(("--gres", "--gpus", "-G")) for word in directives):
        directives.append("--gres=gpu:1")
    wall_seconds = _wall_seconds(str(options["walltime"]))
    margin = max(1, min(300, wall_seconds // 10))
    lifetime = ["--lifetime", f"{wall_seconds - margin}s", "--lifetime-stagger", f"{margin // 3}s"]
    no_pages = ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    protocol = {"protocol": "tls://"} if security else {}
    options.update(
        processes=1,
        walltime=str(options["walltime"]),
        job_extra_directives=directives,
        job_script_prologue=["export CUDA_DEVICE_ORDER=PCI_BUS_ID", *prologue],
        worker_extra_args=["--resources", "device=1", *lifetime, *no_pages, *arguments],
        scheduler_options={**NO_DASHBOARD, **options.get("scheduler_options", {}), **protocol},
        security=security,
        **protocol,
    )
    try:
        return SLURMCluster(**options)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"cluster.slurm: {' '.join(str(error).split())}") from None


def job_script(cluster: Any) -> str:
    """dask-jobqueue's, with the worker named after its job, and the paths of the keys quoted."""
    script = str(cluster.job_script()).replace("--name dummy-name", f"--name {worker_name('$SLURM_JOB_ID')}")
    files = cluster.security.get_tls_config_for_role("worker")
    for path in {files[part] for part in ("ca_file", "cert", "key")} - {None}:
        script = script.replace(path, shlex.quote(path))
    return script


def _wall_seconds(walltime: str) -> int:
    """SLURM reads M, M:S, H:M:S, D-H, D-H:M and D-H:M:S."""
    days, dash, clock = walltime.rpartition("-")
    parts = clock.split(":")
    if len(parts) > 3 or not all(part.isdecimal() for part in ([days] if dash else []) + parts):
        raise InputError(f"cluster.slurm.walltime: {walltime!r} is invalid; write it as 04:00:00")
    units = (3600, 60, 1) if dash or len(parts) == 3 else (60, 1)
    return 86400 * int(days or 0) + sum(int(part) * unit for part, unit in zip(parts, units, strict=False))
