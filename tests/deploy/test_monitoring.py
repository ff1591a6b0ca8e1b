import json
import shutil
import signal
import subprocess
from pathlib import Path

import httpx
import pytest
import yaml

from tests.ccscopf.service.live import CLOCK, live_study, put
from tests.support.server import Server, free_port, job, until
from tests.support.weather import windy_study

DEPLOY = Path(__file__).parents[2] / "deploy"
pytestmark = pytest.mark.skipif(not shutil.which("promtool"), reason="install Prometheus, which has promtool")


def test_the_alert_rules_pass_their_unit_tests():
    for arguments in (["check", "config", "prometheus.yml"], ["test", "rules", "alerts_test.yml"]):
        subprocess.run(["promtool", *arguments], cwd=DEPLOY / "prometheus", check=True)


@pytest.mark.slow
def test_prometheus_scrapes_the_service_and_answers_every_query(tmp_path):
    study = live_study(tmp_path)
    jobs = job("plan", study, "roll", window="step")
    jobs += job("tiny", study, "roll", cron="0 * * * *", deadline_seconds=600, follows="plan")
    jobs += job("scored", windy_study(tmp_path / "windy", hours=2), "roll", window="study")
    with Server(tmp_path, CLOCK + jobs) as server:
        server.run("scored")
        put(server, "tiny", "state", "time,name,p_mw\n2021-03-01T00:20Z,City,50\n")
        server.run("plan")
        server.run("tiny")
        subprocess.run(
            ["promtool", "check", "metrics"], input=server.http.get("/metrics").content, check=True
        )
        config = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
        config["global"]["scrape_interval"], config["rule_files"] = (
            "1s",
            [str(DEPLOY / "prometheus/alerts.yml")],
        )
        config["scrape_configs"][0]["static_configs"] = [{"targets": [f"127.0.0.1:{server.port}"]}]
        (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(config))
        address = f"127.0.0.1:{free_port()}"
        flags = [
            "--config.file=prometheus.yml",
            "--storage.tsdb.path=data",
            f"--web.listen-address={address}",
        ]

        def query(expression):
            try:
                answer = httpx.get(
                    f"http://{address}/api/v1/query", params={"query": expression}, trust_env=False
                )
            except httpx.TransportError:
                return []
            return answer.json()["data"]["result"] if answer.is_success else []

        with subprocess.Popen(["prometheus", *flags], cwd=tmp_path, stderr=subprocess.DEVNULL) as prometheus:
            try:
                until(lambda: query('count_over_time(ccscopf_secure{job="tiny"}[1h]) > 2'))
                panels = json.loads((DEPLOY / "grafana/ccscopf.json").read_text())["panels"]
                for target in (target for panel in panels for target in panel["targets"]):
                    series = query(
                        target["expr"].replace(
                            "$job", "scored" if "ccscopf_risk_ratio" in target["expr"] else "tiny"
                        )
                    )
                    assert series and all(each["value"][1] != "NaN" for each in series), target["expr"]
                for rule in yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"][0][
                    "rules"
                ]:
                    assert query(rule["expr"].replace(" == ", " == bool ").replace(" > ", " > bool ")), rule[
                        "alert"
                    ]

                # Unless it asks for this instant, a stat panel shows the last value in its time range.
                stats = [target for panel in panels if panel["type"] == "stat" for target in panel["targets"]]
                assert stats and all(target["instant"] for target in stats)
                server.stop(signal.SIGKILL)
                until(lambda: not any(query(target["expr"].replace("$job", "tiny")) for target in stats))
                assert query('up{job="ccscopf"} == 0')
            finally:
                prometheus.terminate()
