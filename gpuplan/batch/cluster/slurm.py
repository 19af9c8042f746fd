"""A Dask scheduler here, and the script of a SLURM job that is one of its workers."""

import inspect
import re
import shlex
import sys
from collections.abc import Mapping
from typing import Any

from gpuplan.batch.cluster.jobs import worker_name
from gpuplan.core.errors import InputError, suggest

LOOPBACK = "127.0.0.1"
NO_DASHBOARD = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}

_LISTS = {
    "job_extra_directives": "job_extra",
    "worker_extra_args": "extra",
    "job_script_prologue": "env_extra",
}
_GRES = re.compile(r"\s*--gres[= ]\s*(\S+)\s*")
_ASKS_FOR_A_GPU = re.compile(r"(^|\s)(--gpus|-G|--(gres|tres-per-task)[= ]\S*\b(gpu|mps|shard)\b)")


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
    directives, arguments, prologue = (_lines(options, *names) for names in _LISTS.items())
    if backend != "cpu" and not any(map(_ASKS_FOR_A_GPU.search, directives)):
        directives = _with_a_gpu(directives)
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


def _lines(options: dict[str, Any], key: str, old_key: str) -> list[str]:
    """Those of the site's own Dask config, and then the user's. The old name of a key counts too."""
    import dask

    of_site = [dask.config.get(f"jobqueue.slurm.{name.replace('_', '-')}", None) for name in (key, old_key)]
    given = [options.pop(name, None) for name in (key, old_key)]
    lists = [[one] if isinstance(one, str) else list(one or ()) for one in (*of_site, *given)]
    return [line for at, own in enumerate(lists) if own not in lists[:at] for line in own]


def _with_a_gpu(directives: list[str]) -> list[str]:
    """Of several `--gres`, only the last would count."""
    others = [found[1] for line in directives if (found := _GRES.fullmatch(line))]
    rest = [line for line in directives if not _GRES.fullmatch(line)]
    return [*rest, f"--gres={','.join([*others[-1:], 'gpu:1'])}"]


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
