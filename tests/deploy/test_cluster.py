"""A Ray cluster of two nodes, in network namespaces that the test makes."""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

import ccscopf
from scheduler.pool.ray_session import private_folder
from tests.server import Server, descendants, job, running, until

pytestmark = pytest.mark.slow

HEAD, WORKER = "10.77.0.1", "10.77.0.2"


def test_both_nodes_screen_and_a_run_survives_losing_one(tmp_path):
    if not shutil.which("ip") or subprocess.run(["unshare", "--net", "true"]).returncode:
        pytest.skip("network namespaces need root and iproute2")
    command = ["unshare", "--net", sys.executable, "-m", "tests.deploy.test_cluster", tmp_path]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True, timeout=400)
    assert done.returncode == 0, done.stderr[-3000:]


def kill_family(process):
    for pid in (process.pid, *descendants(process.pid)):
        if running(pid):
            os.kill(pid, signal.SIGKILL)
    process.wait()


def scenario(folder, stack):
    """Runs in the head's namespace, whose only link leads to the worker's."""

    def start(*command):
        process = subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL)
        stack.callback(kill_family, process)
        return process

    home = private_folder()
    stack.callback(shutil.rmtree, home, ignore_errors=True)
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    quiet = {
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
        "HOME": str(home),
    }
    environment = os.environ | quiet | {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": "a-test-token"}
    holder = start("unshare", "--net", "sleep", "400").pid
    until(lambda: Path(f"/proc/{holder}/comm").read_text() == "sleep\n")
    inside = ["nsenter", f"--net=/proc/{holder}/ns/net"]
    subprocess.run(f"ip link add head type veth peer name worker netns {holder}".split(), check=True)
    for prefix, link, address in (([], "head", HEAD), (inside, "worker", WORKER)):
        for words in ("link set lo up", f"address add {address}/24 dev {link}", f"link set {link} up"):
            subprocess.run([*prefix, "ip", *words.split()], check=True)

    ray = [
        Path(sys.executable).parent / "ray",
        "start",
        "--block",
        "--num-cpus=1",
        "--object-store-memory=200000000",
    ]
    start(
        *ray,
        "--head",
        "--port=6379",
        f"--node-ip-address={HEAD}",
        "--include-dashboard=false",
        f"--temp-dir={home}",
    )
    until(lambda: list(home.glob("session_latest/sockets/raylet")))
    time.sleep(1)
    worker = start(*inside, *ray, f"--address={HEAD}:6379", f"--node-ip-address={WORKER}")

    study = ccscopf.example("ieee118", folder)
    config = "[service]\nworker_patience_seconds = 8\n" + job("whole", study) + job("cut", study)
    server = stack.enter_context(Server(folder, config, "--address", f"{HEAD}:6379", environment=environment))
    assert {each["node"] for each in server.workers(2)} == {HEAD, WORKER}
    whole = server.run("whole")
    until(lambda: len(server.get("/v1/workers")["calls_by_node"]) == 2)

    server.solver(run := server.submit("cut"))
    subprocess.run([*inside, "ip", "link", "set", "worker", "down"], check=True)
    kill_family(worker)
    cut = server.finish(run)
    assert (cut["state"], cut["attempts"], cut["figures"]["calls"]["local"]) == ("done", 1, 0)
    first, second = (server.get(f"/v1/runs/{each['id']}/result") for each in (whole, cut))
    assert (second["objective"], second["outages"]) == (
        pytest.approx(first["objective"], rel=1e-6),
        first["outages"],
    )
    assert [each["node"] for each in server.workers(1)] == [HEAD]


if __name__ == "__main__":
    with ExitStack() as cleanup:
        scenario(Path(sys.argv[1]), cleanup)
