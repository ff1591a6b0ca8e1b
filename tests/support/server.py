"""The real service in a process of its own, on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import httpx
from prometheus_client.parser import text_string_to_metric_families

TOKEN = "a-test-token"


def until(condition, seconds=120):
    """It asks less often the longer it has waited, to leave the processor to what it waits for."""
    began = time.monotonic()
    while not (value := condition()):
        waited = time.monotonic() - began
        assert waited < seconds, "waited in vain"
        time.sleep(min(0.05 + waited / 20, 0.5))
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()[0] != "Z"
    except OSError:
        return False


def descendants(pid):
    parents = {}
    for path in Path("/proc").glob("[0-9]*/stat"):
        if running(path.parent.name):
            parents[int(path.parent.name)] = int(path.read_text().rsplit(")", 1)[1].split()[1])
    found = [pid]
    for each in found:
        found += [child for child, parent in parents.items() if parent == each]
    return found[1:]


def job(name, study, command="solve", **keys):
    keys = {"name": name, "command": command, "study": str(study)} | keys
    return "[[job]]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())


class Server:
    def __init__(self, folder, config, *flags, state=None, environment=None, wrapper=()):
        self.state, self.log = state or folder / "state", folder / "service.log"
        (folder / "service.toml").write_text(config)
        self.command = [
            *wrapper,
            sys.executable,
            "-m",
            "ccscopf",
            "serve",
            folder / "service.toml",
            "--state",
            self.state,
        ]
        self.command += ["--port", "0", *(flags or ("--workers", "0"))]
        self.environment = os.environ | {"CCSCOPF_TOKEN": TOKEN} | (environment or {})
        self.log.touch()
        self.start()

    def start(self):
        known = len(self.events("listening"))
        with self.log.open("a") as log:
            self.process = subprocess.Popen(self.command, stderr=log, env=self.environment)
        until(lambda: self.events("listening")[known:] or self.process.poll() is not None)
        assert self.process.poll() is None, self.log.read_text()
        self.port = self.events("listening")[-1]["port"]
        headers = {"Authorization": f"Bearer {TOKEN}"}
        self.http = httpx.Client(
            base_url=f"http://127.0.0.1:{self.port}", headers=headers, trust_env=False, timeout=60
        )

    def stop(self, how=signal.SIGTERM):
        """Returns the exit code, once nothing is left of the service."""
        family = descendants(self.process.pid)
        self.http.close()
        self.process.send_signal(how)
        code = self.process.wait(90)
        until(lambda: not any(map(running, family)))
        return code

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process.poll() is None:
            self.stop()

    def events(self, name):
        lines = self.log.read_text().split("\n")[:-1]
        return [
            event for line in lines if line.startswith("{") and (event := json.loads(line))["event"] == name
        ]

    def get(self, path):
        return self.http.get(path).raise_for_status().json()

    def submit(self, name):
        answer = self.http.post("/v1/runs", json={"job": name})
        assert answer.status_code == 202, answer.text
        return answer.json()["id"]

    def finish(self, run_id):
        return until(lambda: (run := self.get(f"/v1/runs/{run_id}"))["finished"] and run)

    def run(self, name):
        return self.finish(self.submit(name))

    def solver(self, run_id, attempt=1):
        """The process of an attempt, once it has started."""
        return until(
            lambda: [e["pid"] for e in self.events("run started") if e["run"] == run_id][attempt - 1 :]
        )[0]

    def workers(self, count):
        return until(lambda: len(ready := self.get("/v1/workers")["workers"]) == count and ready)

    def metric(self, name, **labels):
        families = text_string_to_metric_families(self.http.get("/metrics").text)
        samples = (sample for family in families for sample in family.samples)
        return sum(
            s.value for s in samples if s.name == f"ccscopf_{name}" and labels.items() <= s.labels.items()
        )
