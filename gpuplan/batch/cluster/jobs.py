"""Keeps so many SLURM jobs going, and says why they wait and why they die."""

import logging
import re
import shutil
import subprocess
import time
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from gpuplan.core.errors import GpuplanError, InputError

log = logging.getLogger(__name__)

_MOST_DEATHS = 3  # in a row, and one more for each further worker
_MOST_JOBS_A_WORKER = 200
_POLL_SECONDS = (1, 30)  # after a change, and at most: squeue is a load on a whole cluster
_REMINDER_SECONDS = 600
_ANSWER_SECONDS = 60
_LOG_LINES = 6
_OVER = {
    "BOOT_FAIL",
    "CANCELLED",
    "COMPLETED",
    "DEADLINE",
    "FAILED",
    "NODE_FAIL",
    "OUT_OF_MEMORY",
    "PREEMPTED",
    "TIMEOUT",
}


def worker_name(job: str) -> str:
    return f"gpuplan-{job}"


class Jobs:
    """`logs` is the folder for their output, unless the script names its own."""

    def __init__(self, script: str, wanted: int, logs: Path) -> None:
        self._script, self._wanted, self._logs = script, wanted, logs
        self._have_connected: dict[str, bool] = {}  # of those that are not over
        self._submitted: set[str] = set()
        self._deaths, self._workers = 0, 0
        self._pause, self._due = _POLL_SECONDS[0], 0.0
        self._told, self._told_at = "", 0.0

    def start(self) -> None:
        if not shutil.which("sbatch"):
            raise InputError("cluster.slurm: there is no sbatch here; run gpuplan on a node that has it")
        if refusal := self._submit_missing():
            if not self._have_connected:
                raise InputError(f"cluster.slurm: SLURM refuses the job ({refusal}); change it")
            self._tell(f"SLURM takes no more jobs for now ({refusal})")
        log.info("cluster: %d SLURM jobs asked for; work starts with the first of them", self._wanted)

    def tend(self, workers: Collection[str]) -> None:
        """To be called often, with the names of the workers that are connected."""
        for job, has_connected in self._have_connected.items():
            if worker_name(job) in workers and not has_connected:
                self._have_connected[job], self._deaths = True, 0
        if len(workers) != self._workers:
            self._workers, self._pause, self._due = len(workers), _POLL_SECONDS[0], 0
        if time.monotonic() >= self._due:
            self._poll()
            self._due = time.monotonic() + self._pause
            self._pause = min(_POLL_SECONDS[1], self._pause + 1)

    def cancel(self) -> None:
        if self._have_connected:
            _slurm("scancel", *self._have_connected)

    def _poll(self) -> None:
        jobs = list(self._have_connected)
        answered, text = (
            _slurm("squeue", "-h", "-t", "all", "-o", "%i|%T|%r", "-j", ",".join(jobs))
            if jobs
            else (True, "")
        )
        if not answered and "Invalid job id" not in text:
            return self._tell(f"SLURM does not say how the jobs are ({text})")
        found = {job: (state, reason) for job, state, reason in re.findall(r"(?m)^(\d+)\|(\w+)\|(.*)$", text)}
        waits = []
        for job in jobs:
            state, reason = found.get(job, ("COMPLETED", ""))
            if state in _OVER:
                self._bury(job, state)
            elif state not in ("RUNNING", "COMPLETING"):
                waits.append(f"job {job} is {'queued' if state == 'PENDING' else state.lower()} ({reason})")
            elif not self._have_connected[job] and self._pause >= _POLL_SECONDS[1] / 4:
                waits.append(f"job {job} runs, but has not connected yet")
        if refusal := self._submit_missing():
            waits.append(f"SLURM takes no more jobs for now ({refusal})")
            if not self._have_connected:
                self._count_death(f"SLURM refuses them ({refusal})")
        self._tell("; ".join(waits[:3]) + (f"; and {len(waits) - 3} more" if len(waits) > 3 else ""))

    def _bury(self, job: str, state: str) -> None:
        self._pause, has_connected = _POLL_SECONDS[0], self._have_connected.pop(job)
        if state != "COMPLETED" or not has_connected:
            when = "" if has_connected else " before it connected"
            account = f"job {job} ended as {state}{when}; {self._end_of_log(job)}"
            log.warning("cluster: %s", account)
            self._count_death(f"at last, {account}")

    def _count_death(self, account: str) -> None:
        self._deaths += 1
        if self._deaths >= _MOST_DEATHS + self._wanted - 1:
            raise GpuplanError(f"cluster.slurm: {self._deaths} jobs in a row have failed: {account}")

    def _end_of_log(self, job: str) -> str:
        named = (
            re.search(r"StdErr=(.*)", _slurm("scontrol", "show", "job", job)[1])
            if self._names_its_log
            else None
        )
        path = Path(re.sub("%[jJ]", job, named[1])) if named else self._logs / f"{job}.log"
        with suppress(OSError), path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - 2000))
            if lines := file.read().decode(errors="replace").strip().splitlines():
                return f"its log ends: {' | '.join(lines[-_LOG_LINES:])}"
        return "its log is empty"

    @property
    def _names_its_log(self) -> bool:
        return bool(re.search(r"(?m)^#SBATCH\s+(-[oe]|--output|--error)", self._script))

    def _submit_missing(self) -> str | None:
        """Returns SLURM's words if it refuses."""
        output = [] if self._names_its_log else [f"--output={str(self._logs).replace('%', '%%')}/%j.log"]
        while len(self._have_connected) < self._wanted:
            if len(self._submitted) >= _MOST_JOBS_A_WORKER * self._wanted:
                raise GpuplanError(
                    f"cluster.slurm: {len(self._submitted)} jobs are the most for one command; "
                    "raise walltime, and run it again to go on"
                )
            accepted, text = _slurm("sbatch", *output, script=self._script)
            if not accepted:
                return text
            if (job := _job_id(text)) is None or job in self._submitted:
                raise GpuplanError(
                    f"cluster.slurm: sbatch names no new job in {' '.join(text.split())!r:.200}; "
                    "look for that job with squeue, and cancel it"
                )
            self._submitted.add(job)
            self._have_connected[job] = False
        return None

    def _tell(self, text: str) -> None:
        if text and (text != self._told or time.monotonic() > self._told_at + _REMINDER_SECONDS):
            log.info("cluster: %s", text)
            self._told_at = time.monotonic()
        self._told = text


def _job_id(answer: str) -> str | None:
    """In the words of sbatch itself, or of its --parsable. A site's greeting may have numbers too."""
    found = re.findall(r"Submitted batch job (\d+)", answer) or re.findall(r"(?m)^(\d+)(?:;\S+)?$", answer)
    return found[-1] if found else None


def _slurm(*command: str, script: str = "") -> tuple[bool, str]:
    """Whether it succeeded, and what it said."""
    try:
        # In a session of its own, or a Ctrl-C could leave a job whose id we never learn.
        done = subprocess.run(
            command,
            input=script,
            capture_output=True,
            text=True,
            timeout=_ANSWER_SECONDS,
            start_new_session=True,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return False, str(error)
    return not done.returncode, " ".join(done.stderr.split()) if done.returncode else done.stdout
