"""The benchmark with real processes: local workers, kills, and a Dask cluster."""

import json
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest

from invgym.errors import InputError
from invgym.studies.benchmark import cluster
from invgym.studies.benchmark.plan import make_plan
from invgym.studies.benchmark.runner import run_benchmark
from invgym.studies.benchmark.store import Store

psutil = pytest.importorskip("psutil")
pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the learners use POSIX signals")


def wait_until(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def start(stack, *arguments, **options):
    process = stack.enter_context(subprocess.Popen([sys.executable, "-m", *map(str, arguments)], **options))
    stack.callback(process.kill)
    return process


@pytest.fixture
def trouble(tmp_path, monkeypatch):
    path = tmp_path / "trouble"
    path.touch()
    monkeypatch.setenv("LEARNERS_TROUBLE", str(path))
    return path


@pytest.fixture(scope="module")
def agents(own):
    return f"q_learning,{own('stalling', 'lucky')}"


@pytest.fixture(scope="module")
def plan(agents):
    return make_plan(["LimitedDeficit"], agents=[agents], seeds=2, steps=5000)


@pytest.fixture(scope="module")
def unbroken(plan, tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    records = run_benchmark(plan, folder, workers=2)
    assert [record.message for record in records] == [None] * 8
    costs = [record.result.cost for record in records if record.job.agent == "q_learning"]
    assert costs[0] != costs[1]  # or equal tables would say nothing about seeds
    return folder


def test_killed_and_resumed_equals_unbroken(agents, plan, unbroken, rows, trouble, tmp_path):
    out = tmp_path / "out"
    options = "--agent", agents, "--seeds", 2, "--steps", 5000, "--workers", 1, "--out", out
    arguments = "invgym", "benchmark", "LimitedDeficit", *options
    with ExitStack() as stack:
        parent = start(stack, *arguments)
        wait_until(lambda: trouble.read_text() and len(rows(out)) == 5)
        parent.kill()
    wait_until(lambda: has_ended(int(trouble.read_text())), seconds=30)  # its job would take ten minutes
    kept = {path: path.stat().st_mtime_ns for path in out.glob("runs/*/*.json")}
    trouble.unlink()

    resumed = subprocess.run([sys.executable, "-m", *map(str, arguments), "--json"], capture_output=True)

    assert resumed.returncode == 0
    assert rows(out) == rows(unbroken)
    assert len(kept) == 5 and all(path.stat().st_mtime_ns == written for path, written in kept.items())
    assert len(json.loads(resumed.stdout)["runs"]) == 8
    assert b"chatter" in resumed.stderr


def test_a_failure_and_a_dead_worker_lose_no_other_run_and_are_retried(own, command, rows, trouble, tmp_path):
    arguments = "Backlog", "--agent", own("fragile"), "--seeds", 3, "--workers", 1, "--out", tmp_path
    code, table, errors = command(*arguments)
    raised, died, fine = rows(tmp_path)[-3:]
    assert code == 1 and "2 failed" in table and "2 of the runs failed" in errors
    assert raised["message"].startswith("RuntimeError: <i>no luck</i> (learners.py, line")
    assert died["message"].startswith("its worker died (signal 9")
    assert (died["status"], died["cost"], fine["status"]) == ("failed", "", "done")
    assert "&lt;i&gt;no luck" in (tmp_path / "report.html").read_text(encoding="utf-8")

    trouble.unlink()
    code, _, errors = command(*arguments)
    assert code == 0 and "4 of the 6 results are there already" in errors
    assert {row["status"] for row in rows(tmp_path)} == {"done"}


def test_dask_gives_the_same_results(plan, unbroken, rows, tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    details, elsewhere = tmp_path / "scheduler.json", tmp_path / "elsewhere"
    elsewhere.mkdir()  # where learners.py cannot be imported, so that it has to be sent
    monkeypatch.setenv("TMPDIR", str(elsewhere))
    loopback = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    shared = *loopback, "--scheduler-file", details
    with ExitStack() as stack:
        start(stack, "dask", "scheduler", "--port", 0, *shared, cwd=elsewhere)
        wait_until(lambda: details.exists() and details.read_text().endswith("}"))
        options = "--nthreads", 1, "--no-nanny", "--local-directory", elsewhere
        for _ in range(2):
            start(stack, "dask", "worker", *shared, *options, cwd=elsewhere)
        address = json.loads(details.read_text())["address"]
        with cluster.connect(address) as client:
            client.wait_for_workers(2, timeout=300)
        records = run_benchmark(plan, tmp_path / "out", scheduler=address)

    assert rows(tmp_path / "out") == rows(unbroken)
    for ours, theirs in zip(records, Store(unbroken).records(), strict=True):
        assert [point.gap for point in ours.curve] == [point.gap for point in theirs.curve]
        assert ours.loss == theirs.loss
    assert len(list(tmp_path.glob("out/weights/*/*.zip"))) == 2


def test_a_scheduler_that_is_not_there_is_a_clear_error(plan, tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf, pytest.raises(InputError, match="cannot reach a Dask scheduler"):
        deaf.bind(("127.0.0.1", 0))
        run_benchmark(plan, tmp_path / "out", scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert not (tmp_path / "out").exists()
