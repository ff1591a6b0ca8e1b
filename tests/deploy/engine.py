"""A stand-in for a container engine, made of Linux namespaces.

A pod has its own network, on a bridge that leads nowhere else. A container has its own processes, IPC and
root folder, in which it sees the system's programs, this Python and this checkout.
"""

import ctypes
import os
import shlex
import shutil
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

import pytest

from tests.deploy import manifests
from tests.support.server import descendants, running, until

CHECKOUT = Path(__file__).parents[2]
SUBNET = "10.77.0"
CLONE_NEWNET = 0x40000000
DIES_WITH_US = ["setpriv", "--pdeathsig", "KILL"]
SYSTEM_FOLDERS = ("/bin", "/dev", "/lib", "/lib64", "/sbin", "/sys", "/usr", "/etc/alternatives")
SYSTEM_FILES = ("/etc/ld.so.cache", "/etc/passwd", "/etc/profile")


@contextmanager
def bridged_network():
    """Moves this thread, and all that it starts, to a new network that has only loopback and a bridge."""
    if not shutil.which("ip") or subprocess.run(["unshare", "--net", "true"]).returncode:
        pytest.skip("namespaces need root and iproute2")
    libc = ctypes.CDLL(None)
    with Path("/proc/thread-self/ns/net").open() as before:
        assert libc.unshare(CLONE_NEWNET) == 0
        try:
            _ip("link set lo up", "link add bridge0 type bridge")
            _ip(f"address add {SUBNET}.1/24 dev bridge0", "link set bridge0 up")
            yield
        finally:
            assert libc.setns(before.fileno(), CLONE_NEWNET) == 0


def _ip(*commands, prefix=()):
    subprocess.run([*prefix, "ip", "-batch", "-"], input="\n".join(commands), text=True, check=True)


class Engine:
    """Use it inside a `bridged_network`."""

    def __init__(self, folder):
        self.folder, self.hosts, self.pods = folder, folder / "hosts", {}
        self._numbers = count(2)

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        with ExitStack() as stack:
            for pod in self.pods.values():
                stack.callback(pod.kill)
        if failure:
            for log in sorted(self.folder.glob("*.log")):
                print(f"--- {log.name}\n{log.read_text()[-3000:]}")

    def volume(self, name):
        """Its folder. As in Compose, an absolute path names a folder of the host."""
        folder = self.folder / "volumes" / name
        folder.mkdir(parents=True, exist_ok=True)
        return folder

    def start(self, pod, number=None):
        """`number` ends the pod's address. By default it is one that no pod has had."""
        started = self.pods[pod.name] = RunningPod(self, pod, number or next(self._numbers))
        lines = [f"{each.address} {name} {' '.join(each.pod.aliases)}\n" for name, each in self.pods.items()]
        self.hosts.write_text("127.0.0.1 localhost\n" + "".join(lines))
        started.start()
        return started


class RunningPod:
    def __init__(self, engine, pod, number):
        self.pod, self.number, self.address = pod, number, f"{SUBNET}.{number}"
        self.log, self.starts = engine.folder / f"{pod.name}.log", 0
        self.root = engine.folder / f"{pod.name}-{number}"
        self._engine, self._process, self._killed = engine, None, threading.Event()
        self._lock, self._supervisor = threading.Lock(), threading.Thread(target=self._supervise)
        self.log.touch()
        self._plug_in()

    def start(self):
        self._supervisor.start()

    def kill(self):
        """Like a power cut: the network goes first, so that nobody is told."""
        with self._lock:
            if self._killed.is_set():
                return
            self._killed.set()
            _ip(f"link delete pod{self.number}")
            family = descendants(self._process.pid) if self._process else []
            if self._process:
                self._process.kill()
        self._supervisor.join()
        self._holder.kill()
        self._holder.wait()
        until(lambda: not any(map(running, family)))

    def processes(self, name):
        """Those of the container whose name starts so, by their numbers outside it."""
        found = []
        for pid in descendants(self._process.pid):
            with suppress(OSError):
                if Path(f"/proc/{pid}/comm").read_text().startswith(name):
                    found.append(pid)
        return found

    def _plug_in(self):
        """A process that only sleeps holds the pod's network and host name."""
        self._holder = subprocess.Popen([*DIES_WITH_US, "unshare", "--net", "--uts", "sleep", "infinity"])
        until(lambda: Path(f"/proc/{self._holder.pid}/comm").read_text() == "sleep\n")
        self._enter = ["nsenter", f"--target={self._holder.pid}", "--net", "--uts"]
        link, hardware = f"pod{self.number}", f"02:00:00:00:00:{self.number:02x}"
        _ip(
            f"link add {link} type veth peer name eth0 address {hardware} netns {self._holder.pid}",
            f"link set {link} master bridge0 up",
        )
        _ip(
            "link set lo up",
            f"address add {self.address}/24 dev eth0",
            "link set eth0 up",
            prefix=self._enter,
        )
        subprocess.run([*self._enter, "hostname", self.pod.name], check=True)

    def _supervise(self):
        if self.pod.init_container:
            self._run(self.pod.init_container, self.root.with_suffix(".init"))
        while True:
            self.starts += 1
            self._run(self.pod.container, self.root)
            if not self.pod.restarts or self._killed.wait(1):
                return

    def _run(self, container, root):
        image = manifests.image()
        _unpack(image, root)
        script = _mount_commands(self._engine, container, root)
        command = [
            *(["sh", "-c", '"$@" & wait $!', "init"] if container.has_init else []),
            *container.command,
        ]
        script.append(["exec", "unshare", f"--root={root}", f"--wd={image.workdir}", *command])
        separate = ["unshare", "--mount", "--ipc", "--pid", "--fork", "--kill-child"]
        with self._lock, self.log.open("a") as log:
            if self._killed.is_set():
                return
            self._process = subprocess.Popen(
                [*DIES_WITH_US, *self._enter, *separate, "sh", "-ec", "\n".join(map(shlex.join, script))],
                env=_environment(image, container),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        self._process.wait()


def _unpack(image, root):
    for folder in ("/proc", "/tmp", "/etc", image.workdir):
        (root / folder[1:]).mkdir(parents=True, exist_ok=True)
    for path in SYSTEM_FILES:
        shutil.copyfile(path, root / path[1:])
    for path, text in (image.files | {"/etc/hosts": "", "/etc/nsswitch.conf": "hosts: files"}).items():
        (root / path[1:]).parent.mkdir(parents=True, exist_ok=True)
        (root / path[1:]).write_text(text + "\n")


def _mount_commands(engine, container, root):
    """They run in the container's mount namespace, so the host never sees these mounts."""
    lent = {*SYSTEM_FOLDERS, sys.base_prefix, sys.prefix, str(CHECKOUT), *_kernel_cache().values()}
    sources = {folder: folder for folder in sorted(lent) if Path(folder).is_dir()}
    sources["/opt/ccscopf/bin"] = str(Path(sys.executable).parent)
    sources |= {target: str(engine.volume(name)) for target, name in container.volumes.items()}
    commands = []
    for target, source in sources.items():
        commands += [["mkdir", "-p", f"{root}{target}"], ["mount", "--rbind", source, f"{root}{target}"]]
    return [
        *commands,
        ["mount", "--bind", str(engine.hosts), f"{root}/etc/hosts"],
        ["mount", "-t", "proc", "proc", f"{root}/proc"],
        ["mount", "-t", "tmpfs", "-o", f"size={container.shared_memory}", "shm", f"{root}/dev/shm"],
    ]


def _environment(image, container):
    """Nothing of the test's own gets in, but for where the code and its compiled kernels are."""
    of_image = {name: value for name, value in image.environment.items() if name != "NUMBA_CACHE_DIR"}
    return of_image | container.environment | {"PYTHONPATH": str(CHECKOUT)} | _kernel_cache()


def _kernel_cache():
    folder = os.environ.get("NUMBA_CACHE_DIR")
    return {"NUMBA_CACHE_DIR": str(Path(folder).absolute())} if folder else {}
