"""Joining a cluster from a machine that has no Ray node."""

import json
import re
import socket
import sys

import pytest

from scheduler.pool import guest_node
from tests.deploy.manifests import Container, Pod
from tests.support.server import until

TOKEN = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": "the-clusters-token"}
WRONG_TOKEN = TOKEN | {"RAY_AUTH_TOKEN": "another-token"}
NO_TOKEN = {"RAY_AUTH_MODE": "disabled"}


def start_head(engine, name, variables):
    command = (
        "ray start --head --num-cpus=1 --object-store-memory=100000000 --include-dashboard=false --block"
    )
    return engine.start(Pod(name, Container(command.split(), variables, shared_memory="1g")))


def start_visitor(engine, visits):
    """Its container outlives it, and so would whatever it leaves running."""
    script = '"$0" -m tests.deploy.visitor "$1"; echo "ended: $?"; sleep infinity'
    command = ["sh", "-c", script, sys.executable, json.dumps(visits)]
    return engine.start(Pod("visitor", Container(command, {}, shared_memory="1g")))


@pytest.mark.slow
def test_one_process_moves_between_private_rays_and_clusters_and_leaves_nothing_when_killed(engine):
    guarded, unguarded = start_head(engine, "guarded", TOKEN), start_head(engine, "unguarded", NO_TOKEN)
    until(lambda: all("Ray runtime started" in head.log.read_text() for head in (guarded, unguarded)))
    private = (None, {})
    visits = [("guarded:6379", WRONG_TOKEN), ("guarded:6379", TOKEN), private]
    visits += [("unguarded:6379", NO_TOKEN), private, ("guarded:6379", TOKEN)]
    visitor = start_visitor(engine, visits)

    assert until(lambda: re.findall(r"^ended: (\d+)", visitor.log.read_text(), re.MULTILINE), 400) == ["137"]
    refusal, *nodes = re.findall(r"^visit: (.*)", visitor.log.read_text(), re.MULTILINE)
    assert "token" in refusal and "Traceback" not in refusal
    assert nodes == [guarded.address, "127.0.0.1", unguarded.address, "127.0.0.1", guarded.address]
    until(lambda: not visitor.processes(("python", "ray")))
    assert not list(visitor.root.glob("tmp/ccs*")) + list(visitor.root.glob("tmp/ray*"))


def test_an_address_where_nothing_listens_is_refused(monkeypatch):
    monkeypatch.setattr(guest_node, "REACH_SECONDS", 0.1)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(ConnectionError, match="the head does not answer"):
            guest_node.reach_head(f"127.0.0.1:{silent.getsockname()[1]}")


@pytest.mark.parametrize("address", ["localhost", ":6379", "localhost:ray", "localhost:70000"])
def test_a_malformed_address_is_refused(address):
    with pytest.raises(ValueError, match="HOST:PORT"):
        guest_node.reach_head(address)
