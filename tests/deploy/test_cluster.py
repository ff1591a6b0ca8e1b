"""The containers of compose.yaml and kuberay.yaml, each in namespaces of its own."""

import os
import re
import signal
import tomllib
from dataclasses import replace

import httpx
import pytest
import yaml

import ccscopf
from acgrid.kernels.warm_up import warm_up, warm_up_master
from tests.deploy import manifests
from tests.deploy.engine import CHECKOUT
from tests.deploy.manifests import DEPLOY
from tests.support.server import TOKEN, Server, job, until

SECRETS = {"CCSCOPF_TOKEN": TOKEN, "RAY_AUTH_TOKEN": "a-token-for-ray"}
HEAD, WORKERS = "ray-head-0", ("ray-worker-0", "ray-worker-1")


class Api(Server):
    """The service in a pod, reached at the port that the pod offers."""

    def __init__(self, running):
        self.running, self.log = running, running.log
        until(lambda: self.events("listening"))
        self.http = httpx.Client(
            base_url=f"http://{running.address}:{running.pod.port}",
            headers={"Authorization": f"Bearer {TOKEN}"},
            trust_env=False,
            timeout=60,
        )

    def await_nodes(self, pods):
        """Until there is one actor in each of these pods, and no other."""
        wanted = sorted(pod.address for pod in pods)
        until(lambda: sorted(each["node"] for each in self.get("/v1/workers")["workers"]) == wanted, 240)

    def answer(self, run):
        result = self.get(f"/v1/runs/{run['id']}/result")
        return pytest.approx(result["objective"], rel=1e-6), result["outages"]


def write_config(folder):
    study = ccscopf.example("ieee118", folder).relative_to(folder)
    jobs = "".join(job(name, study) for name in ("whole", "headless", "cut"))  # so that each starts cold
    (folder / "service.toml").write_text("[service]\nworker_patience_seconds = 8\n" + jobs)


def deploy(engine, pods):
    """Each worker gets one CPU, so that the cluster fits a small machine."""
    warm_up()  # the image is built with its kernels compiled
    warm_up_master()
    for pod in pods:
        line = re.sub(r"(--num-cpus[=\0])[1-9]\d*", r"\g<1>1", "\0".join(pod.container.command))
        engine.start(replace(pod, container=replace(pod.container, command=line.split("\0"))))
    (api,) = (Api(running) for running in engine.pods.values() if running.pod.port)
    api.await_nodes(engine.pods[name] for name in WORKERS)
    return api


def freeze_actors(pod):
    """So that a run cannot end before the fault that it is to meet."""
    (actor,) = pod.processes("ray::Screening")
    os.kill(actor, signal.SIGSTOP)


def outcome(run):
    return run["state"], run["attempts"]


def restart_the_head_under_load(engine, api, same_address):
    """One run is in flight, and one is queued. Returns the first."""
    head, workers = engine.pods[HEAD], [engine.pods[name] for name in WORKERS]
    for worker in workers:
        freeze_actors(worker)
    submitted = [api.submit("headless"), api.submit("headless")]
    api.solver(submitted[0])
    assert [api.get(f"/v1/runs/{each}")["state"] for each in submitted] == ["running", "queued"]

    head.kill()
    until(lambda: api.http.get("/readyz").status_code == 503)
    for path in api.running.pod.probes:
        assert api.http.get(path).status_code == 200
    engine.start(head.pod, head.number if same_address else None)

    runs = [api.finish(each) for each in submitted]
    assert [outcome(run) for run in runs] == [("done", 1), ("done", 1)]
    api.await_nodes(workers)
    assert api.running.starts == 1
    assert len(api.running.processes("raylet")) == 1
    return runs[0]


def run_on_both_workers(api):
    run = api.run("whole")
    assert (*outcome(run), run["figures"]["calls"]["local"]) == ("done", 1, 0)
    until(lambda: len(api.get("/v1/workers")["calls_by_node"]) == 2)
    return run


@pytest.mark.slow
def test_compose_loses_no_run_with_its_head_or_with_a_worker(engine):
    write_config(config := engine.volume("config"))
    variables = SECRETS | {"CCSCOPF_CONFIG": str(config), "GRAFANA_PASSWORD": "unused"}
    api = deploy(engine, manifests.compose_pods(variables))
    interrupted = restart_the_head_under_load(engine, api, same_address=True)
    whole = run_on_both_workers(api)

    kept, lost = (engine.pods[name] for name in WORKERS)
    freeze_actors(lost)
    api.solver(submitted := api.submit("cut"))
    lost.kill()
    cut = api.finish(submitted)
    assert (*outcome(cut), cut["figures"]["calls"]["local"]) == ("done", 1, 0)
    api.await_nodes([kept])
    for run in (interrupted, cut):
        assert api.answer(run) == api.answer(whole)


@pytest.mark.slow
def test_kuberay_loses_no_run_when_its_head_comes_back_at_another_address(engine):
    write_config(engine.volume("state") / "config")
    api = deploy(engine, manifests.kubernetes_pods({"ccscopf": SECRETS}))
    restart_the_head_under_load(engine, api, same_address=False)
    run_on_both_workers(api)


def test_every_file_names_the_image_of_this_version():
    version = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]["version"]
    for name in ("Dockerfile", "compose.yaml", "kuberay.yaml"):
        images = re.findall(r"(?:image:|-t) (ccscopf\S*)", (DEPLOY / name).read_text())
        assert set(images) == {f"ccscopf:{version}"}, name


def test_prometheus_scrapes_the_compose_service():
    pods = manifests.compose_pods(SECRETS | {"CCSCOPF_CONFIG": "/config", "GRAFANA_PASSWORD": "unused"})
    (scrape,) = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())["scrape_configs"]
    served = [f"{pod.aliases[0]}:{pod.port}" for pod in pods if "serve" in pod.container.command]
    assert scrape["static_configs"] == [{"targets": served}]
