"""Describes the public surface of the ccscopf that is imported, by using it as a user would.

The same functions write the snapshot on a released commit and describe today's code for the tests. Apart
from signatures, a description is a set of facts in words, so that what was lost is a difference of sets.
"""

import dataclasses
import inspect
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

import ccscopf

FIXTURES = Path(__file__).parent
# By released commit, the studies in inputs/ of which it left half a roll.
RELEASES = {"3bc7e1a": ("linear", "default"), "a403f0b": ("linear", "default", "switch")}
# The table "Your own constraints and costs" of docs/usage.md
MODEL_COMPONENTS = (
    "steps",
    "p_mw",
    "q_mvar",
    "utilisation",
    "participation",
    "power_ratio",
    "storage_mw",
    "charge_mw",
    "discharge_mw",
    "energy_mwh",
    "cost",
)


def copy_of(name, folder):
    """A copy of one of the fixtures' folders, inside `folder`."""
    return shutil.copytree(FIXTURES / name, folder / Path(name).name)


def run_command(*arguments):
    return subprocess.run([sys.executable, "-m", "ccscopf", *arguments], capture_output=True, text=True)


def lost(section, facts):
    """What a release had in this section of its snapshot, and the facts lack."""
    return sorted({fact for snapshot in snapshots(section) for fact in snapshot} - facts)


def snapshots(section):
    return [json.loads((FIXTURES / release / "surface.json").read_text())[section] for release in RELEASES]


def python_names():
    facts = set()
    for name, exported in _exports().items():
        facts.add(name)
        if inspect.isclass(exported):
            facts |= {f"{name}.{member}" for member in _members(exported)}
            builtins = (base for base in exported.__mro__ if base.__module__ == "builtins")
            facts |= {f"{name} is a kind of {base.__name__}" for base in builtins if base is not object}
    return facts | {f"InputError.{name}" for name in vars(ccscopf.InputError("file", "place", "cause"))}


def signatures():
    """Of the functions, the methods, and the classes that users construct."""
    callables = {"Workers": ccscopf.Workers, "InputError": ccscopf.InputError}
    for name, exported in _exports().items():
        if inspect.isclass(exported):
            members = {f"{name}.{member}": getattr(exported, member, None) for member in _members(exported)}
            callables |= {label: member for label, member in members.items() if inspect.isfunction(member)}
        else:
            callables[name] = exported
    return {name: parameters(function) for name, function in callables.items()}


def parameters(function):
    """By name, in order. The default is None if there is none, and otherwise its repr."""
    return {
        name: {
            "kind": parameter.kind.name,
            "default": None if parameter.default is parameter.empty else repr(parameter.default),
        }
        for name, parameter in inspect.signature(function).parameters.items()
        if name != "self"
    }


def _exports():
    return {name: getattr(ccscopf, name) for name in ccscopf.__all__}


def _members(cls):
    if cls is ccscopf.Study:  # its docstring makes only this one public
        return {"path"} & _attributes(cls)
    protocol = {"__enter__", "__exit__"}
    return {name for name in _attributes(cls) if not name.startswith("_") or name in protocol}


def _attributes(cls):
    fields = {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    return fields | set(dir(cls)) - set(dir(Exception))


def command_line():
    """From the help pages."""
    main_page = run_command("--help").stdout
    facts = {f"ccscopf {flag}" for flag in _entries(main_page, "Options")}
    for command in _entries(main_page, "Commands"):
        page = run_command(command, "--help").stdout
        facts.add(command)
        facts |= {f"{command} {flag}" for flag in _entries(page, "Options")}
        facts |= {f"{command} argument {k}: {name}" for k, name in enumerate(_entries(page, "Arguments"), 1)}
        for flag, choices in re.findall(r"(--[\w-]+) <(\w+\|[\w|]+)>", page):
            facts |= {f"{command} {flag} {choice}" for choice in choices.split("|")}
    return facts


def _entries(page, heading):
    section = page.partition(f"\n{heading}:\n")[2].partition("\n\n")[0]
    return re.findall(r"^  (?:-\w, )?\[?([\w-]+)", section, re.MULTILINE)


def routes(server):
    description, facts = server.get("/openapi.json"), set()
    for path, operations in description["paths"].items():
        for method, operation in operations.items():
            taken = operation.get("parameters", [])
            for spelling in _spellings(path, taken):
                route = f"{method.upper()} {spelling}"
                facts.add(route)
                facts |= {f"{route} {each['in']} {each['name']}" for each in taken if each["in"] != "path"}
    return facts


def _spellings(path, taken):
    """With each choice of a path parameter written out. Clients never see the names of the others."""
    paths = [path]
    for parameter in taken:
        choices = parameter["schema"].get("enum", ["{}"])
        paths = {each.replace(f"{{{parameter['name']}}}", choice) for each in paths for choice in choices}
    return paths


def answers(server, run):
    """The fields of the answers that a new run of the job "intraday" has led to."""
    bodies = {
        path: server.get(path) for path in ("/healthz", "/readyz", "/v1/jobs", "/v1/jobs/intraday/dispatch")
    }
    bodies |= {"/v1/workers": server.get("/v1/workers"), "/v1/runs/{}": run}
    return {f"{path} {field}" for path, body in bodies.items() for field in _json_fields(body)}


def metrics(server):
    facts = set()
    for family in text_string_to_metric_families(server.http.get("/metrics").text):
        for sample in family.samples if family.name.startswith("ccscopf_") else ():
            facts.add(f"{sample.name} is a {family.type}")
            facts |= {f"{sample.name}{{{label}}}" for label in sample.labels}
    return facts


def outputs(folder):
    """The files that each command writes, with their fields and columns."""
    study = copy_of("inputs", folder) / "linear.toml"
    joint = study.with_name("joint.toml")
    joint.write_text(study.read_text().replace('"weighted"', '"joint"\nmethod = "bonferroni"'))
    written = folder / "written"

    ccscopf.solve(study, written / "solve", workers=0)
    ccscopf.validate(study, written / "solve", samples=2000, workers=0)
    ccscopf.report(written / "solve")
    ccscopf.solve(joint, written / "joint", workers=0)
    ccscopf.screen(study, written / "screen", workers=0)
    ccscopf.roll(study, written / "roll", steps=1, workers=0)

    facts = set()
    for file in filter(Path.is_file, written.rglob("[!.]*")):
        name = file.relative_to(written).as_posix()
        facts.add(name)
        # The fields of a result are described once, and step.json is for resuming only.
        if name.startswith(("solve/", "roll/")) and not name.startswith("roll/steps/"):
            facts |= {f"{name} {field}" for field in _file_fields(file)}
    verification = json.loads((written / "joint/result.json").read_text())["verification"]
    facts |= {f"joint/result.json verification.{field}" for field in verification}
    return facts


def _file_fields(file):
    if file.suffix == ".csv":
        return file.read_text().splitlines()[0].split(",")
    return _json_fields(json.loads(file.read_text())) if file.suffix == ".json" else []


def _json_fields(value, prefix=""):
    """Dotted paths, such as "generators.p_mw"."""
    if isinstance(value, list):
        for item in value:
            yield from _json_fields(item, prefix)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield prefix + key
            yield from _json_fields(item, f"{prefix}{key}.")


def model_components(folder):
    """The type and the indices of each documented component, as `extend` sees them."""
    study = copy_of("inputs", folder) / "linear.toml"
    study.write_text(study.read_text() + '[response]\nparticipation = "optimize"\npower_ratio = "optimize"\n')
    wind = study.with_name("wind.csv")
    header, farm = wind.read_text().splitlines()
    wind.write_text(f"{header},curtailable\n{farm},true\n")
    facts = set()

    def describe(model):
        for name in MODEL_COMPONENTS:
            if (component := getattr(model, name, None)) is not None:
                facts.add(f"{name} is a {component.ctype.__name__}")
                facts.update(f"{name}[{index}]" for index in component if index is not None)

    ccscopf.solve(study, workers=0, max_rounds=1, extend=describe)
    return facts
