"""The pods that the files in deploy/ describe. A replica of a Compose service counts as a pod."""

import re
import shlex
from dataclasses import dataclass, field, replace
from pathlib import Path

import yaml

DEPLOY = Path(__file__).parents[2] / "deploy"


@dataclass(frozen=True)
class Image:
    environment: dict
    files: dict  # that the build writes, by path
    workdir: str


@dataclass(frozen=True)
class Container:
    command: list
    environment: dict
    volumes: dict = field(default_factory=dict)  # their names, by mount point
    shared_memory: str = "64m"
    has_init: bool = False  # a first process that reaps orphans


@dataclass(frozen=True)
class Pod:
    """With namespaces of its own. The readers refuse a file whose containers share any."""

    name: str
    container: Container
    init_container: Container | None = None
    aliases: tuple = ()  # by which other pods find it
    port: int | None = None  # that is published, or behind a Service
    probes: tuple = ()  # paths that must answer, or the pod is dropped or restarted
    restarts: bool = True


def image():
    """The Dockerfile's last stage."""
    stage = (DEPLOY / "Dockerfile").read_text().replace("\\\n", " ").split("\nFROM ")[-1]
    words = [word for line in re.findall(r"^ENV (.*)", stage, re.MULTILINE) for word in shlex.split(line)]
    environment = dict(word.split("=", 1) for word in words)
    environment["PATH"] = environment["PATH"].replace("$PATH", "/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin")
    environment["HOME"] = "/home/" + re.search(r"useradd .*?--create-home (\w+)", stage)[1]
    files = {path: text for text, path in re.findall(r"echo '(.*?)' > (\S+)", stage)}
    return Image(environment, files, re.search(r"^WORKDIR (.*)", stage, re.MULTILINE)[1])


def _refuse_others(keys, known):
    assert not set(keys) - set(known.split()), f"the test cannot play {set(keys) - set(known.split())}"


# Compose


def compose_pods(variables):
    text = (DEPLOY / "compose.yaml").read_text()
    services = yaml.safe_load(re.sub(r"\$\{(\w+)[^}]*\}", lambda match: variables[match[1]], text))[
        "services"
    ]
    return [
        _compose_pod(name, service, replica)
        for name, service in services.items()
        if service["image"].startswith("ccscopf:")
        for replica in range(service.get("deploy", {}).get("replicas", 1))
    ]


def _compose_pod(name, service, replica):
    _refuse_others(
        service,
        "build command depends_on deploy environment healthcheck image init ports restart shm_size "
        "pull_policy stop_grace_period volumes",
    )
    mounts = [volume.split(":") for volume in service.get("volumes", ())]
    container = Container(
        command=shlex.split(service["command"]),
        environment=service.get("environment", {}),
        volumes={target: source for source, target, *_ in mounts},
        shared_memory=service.get("shm_size", "64m").removesuffix("b"),
        has_init=service.get("init", False),
    )
    return Pod(
        f"{name}-{replica}",
        container,
        aliases=(name,),
        port=int(service["ports"][0].split(":")[-1]) if "ports" in service else None,
        restarts=service.get("restart", "no") != "no",
    )


# Kubernetes, and the KubeRay operator


def kubernetes_objects():
    return {each["kind"]: each for each in yaml.safe_load_all((DEPLOY / "kuberay.yaml").read_text())}


def kubernetes_pods(secrets):
    """`secrets` holds the keys and values of each Secret, by its name."""
    objects = kubernetes_objects()
    cluster, service = objects["RayCluster"], objects["Service"]["spec"]
    head_name = cluster["metadata"]["name"] + "-head-svc"
    head_domain = f"{head_name}.default.svc.cluster.local"

    head = _ray_pod("ray-head-0", cluster["spec"]["headGroupSpec"], ["--head"], secrets)
    pods = [replace(head, aliases=(head_name, head_domain))]
    for group in cluster["spec"]["workerGroupSpecs"]:
        for replica in range(group["replicas"]):
            pods.append(_worker_pod(f"ray-worker-{replica}", group, f"{head_domain}:6379", secrets))

    template = objects["Deployment"]["spec"]["template"]
    selected = service["selector"].items() <= template["metadata"]["labels"].items()
    (port,) = service["ports"]
    api = _pod("ccscopf-0", template, secrets)
    return [*pods, replace(api, port=port.get("targetPort", port["port"]) if selected else None)]


def _worker_pod(name, group, head, secrets):
    """Its init container waits for the head. That gets the Ray container's `env`, but not its `envFrom`."""
    pod = _ray_pod(name, group, [f"--address={head}"], secrets)
    (written,) = group["template"]["spec"]["containers"]
    waiting = _login_shell(f"until ray health-check --address {head}; do sleep 1; done")
    return replace(pod, init_container=Container(waiting, _env(written, secrets), pod.container.volumes))


def _ray_pod(name, group, role, secrets):
    """The operator writes the command, and mounts memory at /dev/shm."""
    pod = _pod(name, group["template"], secrets)
    (written,) = group["template"]["spec"]["containers"]
    resources = written["resources"]["requests"] | written["resources"]["limits"]
    parameters = {"num-cpus": resources["cpu"], "memory": int(resources["memory"].removesuffix("Gi")) << 30}
    flags = [f"--{key}={value}" for key, value in (parameters | group["rayStartParams"]).items()]
    command = _login_shell(shlex.join(["ray", "start", *role, *flags, "--block"]))
    return replace(pod, container=replace(pod.container, command=command, shared_memory="50%"))


def _login_shell(script):
    return ["/bin/bash", "-lc", script]


def _pod(name, template, secrets):
    spec = template["spec"]
    _refuse_others(
        spec, "containers securityContext shareProcessNamespace terminationGracePeriodSeconds volumes"
    )
    (written,) = spec["containers"]
    environment = {}
    for source in written.get("envFrom", ()):
        environment |= secrets[source["secretRef"]["name"]]
    volumes = {mount["mountPath"]: mount["name"] for mount in written.get("volumeMounts", ())}
    container = Container(
        command=written.get("command", []) + written.get("args", []),
        environment=environment | _env(written, secrets),
        volumes={target: volume for target, volume in volumes.items() if target != "/dev/shm"},
        shared_memory="50%" if "/dev/shm" in volumes else "64m",
        has_init=spec.get("shareProcessNamespace", False),
    )
    probes = tuple(probe["httpGet"]["path"] for key, probe in written.items() if key.endswith("Probe"))
    return Pod(name, container, probes=probes)


def _env(container, secrets):
    def value(entry):
        if "value" in entry:
            return entry["value"]
        reference = entry["valueFrom"]["secretKeyRef"]
        return secrets[reference["name"]][reference["key"]]

    return {entry["name"]: value(entry) for entry in container.get("env", ())}
