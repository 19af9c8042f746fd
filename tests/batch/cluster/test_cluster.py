import asyncio
import os
import pickle
import shlex
import signal
import socket
import subprocess
import sys

import distributed
import h5py
import psutil
import pytest

import gpuplan
from gpuplan.backend.choice import Hardware
from gpuplan.batch.cluster import connect, dispatch, keys, slurm
from gpuplan.config import Cluster
from tests.helpers import (
    ROOT,
    cli,
    network_config,
    one_line_error,
    outcomes,
    start_command,
    summary_rows,
    wait_until,
    write_config,
    write_csv,
    write_set,
)

SITE = {"x": [0], "y": [0], "max_dbw": [30]}
ON_LOOPBACK = {"scheduler_options": {"host": "127.0.0.1"}}


def workers_of(process):
    return [
        child for child in psutil.Process(process.pid).children() if "spawn_main" in " ".join(child.cmdline())
    ]


def checkpoints(folder):
    return list((folder / "results" / "checkpoints").glob("*.h5"))


@pytest.mark.slow
def test_two_workers_on_loopback_give_the_same_plans_though_one_is_killed(tmp_path):
    config = write_config(
        tmp_path, instances=write_set(tmp_path, 6), search={"sweeps": 1000}, checkpoint_seconds=0.05
    )
    gpuplan.run(config, {"output": "alone"})
    process = start_command("anneal", config, "--set", "cluster.workers=2")
    try:
        wait_until(lambda: checkpoints(tmp_path))
        workers = workers_of(process)
        sockets = [each for one in (psutil.Process(process.pid), *workers) for each in one.net_connections()]
        busy = next(w for w in workers if any(file.path.endswith(".lock") for file in w.open_files()))
        busy.kill()
        _, errors = process.communicate(timeout=300)
    finally:
        process.kill()
    assert len(workers) == 2
    assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}
    assert sum(each.status == "LISTEN" for each in sockets) == 5  # scheduler, nannies and workers: no pages
    assert process.returncode == 0, errors
    assert "Traceback" not in errors
    assert outcomes(tmp_path / "results") == outcomes(tmp_path / "alone")
    assert [row["status"] for row in summary_rows(tmp_path / "results")] == ["ok"] * 6


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
@pytest.mark.slow
def test_a_signal_to_the_whole_job_has_every_worker_save(tmp_path, number):
    config = write_config(
        tmp_path,
        instances=write_set(tmp_path, 2),
        search={"seconds": 900},
        checkpoint_seconds=0.1,
        cluster={"workers": 2},
    )
    process = start_command("anneal", config, start_new_session=True)
    try:
        wait_until(lambda: len(checkpoints(tmp_path)) == 2)
        os.killpg(process.pid, number)
        _, errors = process.communicate(timeout=100)
    finally:
        process.kill()
    assert process.returncode == 128 + number, errors
    assert "Traceback" not in errors
    assert [finished for finished, *_ in outcomes(tmp_path / "results").values()] == [False, False]


@pytest.fixture(scope="module")
def running_cluster(tmp_path_factory):
    """The keys of `cluster` that join it."""
    with (
        keys.keys_on_disk(tmp_path_factory.mktemp("keys")) as ours,
        connect.local_cluster(2, "cpu", ours) as local,
    ):
        files = {"ca_file": ours.tls_ca_file, "cert": ours.tls_client_cert, "key": ours.tls_client_key}
        yield {"address": local.scheduler_address, "security": files}


def test_a_client_without_the_keys_is_turned_away(tmp_path, monkeypatch):
    monkeypatch.setattr(connect, "_CONNECT_SECONDS", 1)
    with connect.connected(Cluster(workers=1), Hardware("cpu", 1), tmp_path) as connection:
        address = connection.client.scheduler.address
        assert connection.client.submit(abs, -1).result() == 1
        strangers = keys.fresh_keys()  # who trust the server, so that it is the server that must refuse
        strangers.tls_ca_file = connection.client.security.tls_ca_file
        for server in (address, *connection.client.nthreads()):
            assert server.startswith("tls://127.0.0.1:")
            for target, security in (
                (server.replace("tls", "tcp"), distributed.Security()),
                (server, strangers),
            ):
                with pytest.raises(OSError):  # noqa: PT011
                    asyncio.run(ask_identity(target, security))
            assert asyncio.run(ask_identity(server, connection.client.security))["type"]
        config = write_config(tmp_path, generate={}, cluster={"address": address})
        one_line_error(cli("anneal", config), "cluster.security")


async def ask_identity(address, security):
    async with distributed.rpc(
        address, timeout=1, connection_args=security.get_connection_args("client")
    ) as server:
        return await server.identity()


@pytest.mark.slow
def test_security_can_be_turned_off_with_a_warning(tmp_path):
    cluster = {"workers": 1, "security": False}
    outcome = cli("anneal", write_config(tmp_path, instances=write_set(tmp_path, 1), cluster=cluster))
    assert outcome.exit_code == 0
    assert "warning: cluster: security is off" in outcome.stderr


def test_keys_on_disk_are_their_owners_alone_and_go_afterwards(tmp_path):
    with keys.keys_on_disk(tmp_path):
        assert sorted(path.stat().st_mode & 0o777 for path in tmp_path.rglob("*")) == [0o600, 0o600, 0o700]
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_run_that_kills_every_worker_is_failed_by_name(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import os, sys\n"
        "def die(event, arguments):\n"
        "    if event == 'open' and str(arguments[0]).endswith('fatal.csv'):\n"
        "        os._exit(9)\n"
        "sys.addaudithook(die)\n"
    )
    config = network_config(
        tmp_path, {"model": "free-space", "frequency_mhz": 600}, SITE, {"x": [9], "y": [0]}
    )
    sweep = {"network.sites": ["sites.csv", write_csv(tmp_path / "fatal.csv", **SITE)]}
    config = write_config(tmp_path, network=config["network"], sweep=sweep, cluster={"workers": 1})
    process = start_command("anneal", config, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    try:
        _, errors = process.communicate(timeout=300)
    finally:
        process.kill()
    assert "fatal.csv: no progress on 3 workers in turn" in errors
    assert [row["status"] for row in summary_rows(tmp_path / "results")] == ["ok", "failed"]


def test_a_joined_cluster_gets_only_names_and_is_left_running(tmp_path, running_cluster, monkeypatch):
    path, sent, call = write_set(tmp_path, 3, points=5000), [], dispatch._Call
    with h5py.File(path, "r+") as file:
        file["i1/points/weight"][0] = -1
    monkeypatch.setattr(dispatch._Tasks, "submit", _noting(dispatch._Tasks.submit, sent))
    config = write_config(tmp_path, instances=path, cluster=running_cluster)
    outcome = cli("anneal", config)
    assert outcome.exit_code == 1
    assert "i1: points/weight[0] is -1" in outcome.stderr
    assert [row["status"] for row in summary_rows(tmp_path / "results")] == ["ok", "failed", "ok"]
    assert 0 < max(len(pickle.dumps(call("", runs, tasks._output))) for tasks, runs, *_ in sent) < 3000
    with connect._joined(running_cluster["address"], Cluster(**running_cluster).security) as client:
        assert client.submit(abs, -1).result() == 1


def _noting(function, calls):
    return lambda *arguments: calls.append(arguments) or function(*arguments)


def test_a_sweep_over_one_instance_is_spread(tmp_path, running_cluster):
    config = write_config(tmp_path, generate={"sites": 6, "points": 150}, sweep={"search.seed": [1, 2, 3]})
    gpuplan.run(config, {"output": "alone"})
    gpuplan.run(config, {"cluster": running_cluster})
    assert outcomes(tmp_path / "results") == outcomes(tmp_path / "alone")


def test_an_error_of_the_whole_run_comes_back_as_one_line(tmp_path, running_cluster):
    keys = {"generate": {"sites": 6, "points": 150}, "rules": {"servers": "all"}}
    config = write_config(tmp_path, cluster=running_cluster, **keys)
    one_line_error(cli("anneal", config), "'all' is for `evaluate`")


def test_an_address_that_does_not_answer(tmp_path, monkeypatch):
    monkeypatch.setattr(connect, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, and not listening
        config = write_config(
            tmp_path, generate={}, cluster={"address": f"127.0.0.1:{ours.getsockname()[1]}"}
        )
        one_line_error(cli("anneal", config), "no scheduler answers")


def test_each_worker_sees_one_of_the_visible_gpus(monkeypatch):
    monkeypatch.setattr(connect, "gpu_count", lambda: 2)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "5,7")
    assert [each["CUDA_VISIBLE_DEVICES"] for each in connect.worker_environments(3, "auto")] == [
        "5",
        "7",
        "5",
    ]
    assert connect.worker_environments(1, "cpu") == [{}]


def test_the_slurm_job_script(tmp_path):
    options = {"queue": "gpu", "account": "radio", "cores": 9, "walltime": "1-00:00", **ON_LOOPBACK}
    options["job_script_prologue"] = "module load cuda"
    with keys.keys_on_disk(tmp_path / "a b") as ours, slurm.slurm_cluster(options, "cuda", ours) as cluster:
        script = slurm.job_script(cluster)
    assert shlex.split(script.splitlines()[-1])[-1] == ours.tls_worker_key
    for line in ("-p gpu", "-A radio", "--cpus-per-task=9", "-t 1-00:00", "--gres=gpu:1", "-n 1"):
        assert f"#SBATCH {line}\n" in script
    for words in ("--resources device=1", "--lifetime 86100s", "module load cuda\n", "tls://127.0.0.1:"):
        assert words in script
    assert "--nworkers" not in script
    with slurm.slurm_cluster(options, "cpu") as cluster:
        assert "gres" not in slurm.job_script(cluster)


@pytest.mark.parametrize(
    ("options", "words"),
    [({"qeue": "gpu"}, "did you mean 'queue'"), ({"walltime": "4h"}, "04:00:00"), ({}, "there is no sbatch")],
)
def test_slurm_that_cannot_work_is_refused(tmp_path, monkeypatch, options, words):
    monkeypatch.setenv("PATH", str(tmp_path))
    one_line_error(
        cli("anneal", write_config(tmp_path, generate={}, cluster={"slurm": {**ON_LOOPBACK, **options}})),
        words,
    )


def test_the_example_job_array_runs_its_shard(tmp_path):
    config = write_config(tmp_path, instances=write_set(tmp_path, 3))
    task = {"SLURM_ARRAY_TASK_ID": "1", "SLURM_ARRAY_TASK_COUNT": "2", "SLURM_CPUS_PER_TASK": "1"}
    path = f"{os.path.dirname(sys.executable)}:{os.environ['PATH']}"  # noqa: PTH120
    subprocess.run(
        ["bash", ROOT / "configs" / "array.sbatch", config],
        env={**os.environ, **task, "PATH": path},
        check=True,
    )
    assert list(outcomes(tmp_path / "results")) == ["i1"]
