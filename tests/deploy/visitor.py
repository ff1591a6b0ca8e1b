"""A script that uses one Ray after another, and says where a task ran. It is killed during its last visit.

Its argument is a JSON list of visits: an address, or null for a private Ray, and the variables to set.
"""

import json
import os
import signal
import sys
from unittest import mock

from scheduler.pool.ray_session import RaySession


def node_of_a_task():
    import ray

    return ray.get(ray.remote(lambda: ray.util.get_node_ip_address()).remote(), timeout=120)


def visit(address, variables, is_last):
    session = RaySession(address, 1)
    try:
        with mock.patch.dict(os.environ, variables):
            session.open()
        print("visit:", node_of_a_task(), flush=True)
        if is_last:
            os.kill(os.getpid(), signal.SIGKILL)
    except ConnectionError as error:
        print("visit:", error, flush=True)
    finally:
        session.close()


if __name__ == "__main__":
    visits = json.loads(sys.argv[1])
    for number, (address, variables) in enumerate(visits, 1):
        visit(address, variables, is_last=number == len(visits))
