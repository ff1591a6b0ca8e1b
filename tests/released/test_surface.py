"""All that was public in a release still is. Additions pass.

The routes, answers and metrics are checked in test_stored_work.py, which has the service running.
"""

import pytest

import ccscopf
from tests.released import surface
from tests.released.surface import copy_of, lost, snapshots

LISTS_OF_TABLES = ("job", "outage")
NEVER_VALID = "00:00:00"  # no key takes a time of day


def broken_calls(old, new):
    """How a call that suited the `old` parameters could fail or change its meaning with the `new`."""

    def positional(parameters):
        return [name for name, each in parameters.items() if each["kind"].startswith("POSITIONAL")]

    if positional(new)[: len(positional(old))] != positional(old):
        yield f"the positional parameters were {positional(old)}"
    for name, was in old.items():
        if name not in new:
            yield f"{name} is gone"
        elif new[name]["kind"] not in (was["kind"], "POSITIONAL_OR_KEYWORD"):
            yield f"{name} was {was['kind']}"
        elif was["default"] not in (None, new[name]["default"]):
            yield f"the default of {name} was {was['default']}"
    for name, added in new.items():
        if name not in old and added["default"] is None and not added["kind"].startswith("VAR_"):
            yield f"{name} is new and required"


def released_keys(section):
    """Each key, with the choices that it had in any release."""
    keys = {}
    for snapshot in snapshots(section):
        for key, choices in snapshot.items():
            keys[key] = sorted({*keys.get(key, ()), *choices})
    return keys


def lost_keys(keys, complaints):
    """The keys that are called unknown, and the choices that are refused.

    `complaints` reads a file with one key set to one TOML value.
    """
    for key, choices in keys.items():
        if "unknown key" in complaints(key, NEVER_VALID):
            yield key
        for choice in choices:
            if f"but is {choice!r}" in complaints(key, f'"{choice}"'):
                yield f"{key} = {choice}"


def as_toml(settings):
    """From dotted keys and TOML values."""
    tables = {"": []}
    for key, value in settings.items():
        table, _, name = key.rpartition(".")
        tables.setdefault(table, []).append(f"{name} = {value}")
    lines = tables.pop("")
    for table, entries in tables.items():
        lines += [f"[[{table}]]" if table.endswith(LISTS_OF_TABLES) else f"[{table}]", *entries]
    return "\n".join(lines)


def test_python_names():
    assert lost("python names", surface.python_names()) == []


def test_signatures():
    current = surface.signatures()
    broken = [
        f"{name}: {cause}"
        for snapshot in snapshots("signatures")
        for name, old in snapshot.items()
        for cause in (broken_calls(old, current[name]) if name in current else ["it is gone"])
    ]
    assert broken == []


@pytest.mark.parametrize(
    ("changed", "compatible"),
    [
        (lambda a, b=1, d=0, *, e=0, c=2: None, True),
        (lambda a=0, b=1, c=2: None, True),
        (lambda b=1, a=0, *, c=2: None, False),
        (lambda a, d=0, b=1, *, c=2: None, False),
        (lambda a, *, b=1, c=2: None, False),
        (lambda a, /, b=1, *, c=2: None, False),
        (lambda a, b=1: None, False),
        (lambda a, b=1, *, c=3: None, False),
        (lambda a, b=1, *, c=2, d: None, False),
    ],
)
def test_only_compatible_signatures_pass(changed, compatible):
    old = surface.parameters(lambda a, b=1, *, c=2: None)
    assert (list(broken_calls(old, surface.parameters(changed))) == []) == compatible


@pytest.mark.slow
def test_command_line():
    assert lost("command line", surface.command_line()) == []


@pytest.mark.slow
def test_files_fields_and_columns(tmp_path):
    assert lost("outputs", surface.outputs(tmp_path)) == []


def test_model_components(tmp_path):
    assert lost("model components", surface.model_components(tmp_path)) == []


@pytest.mark.slow
def test_study_keys(tmp_path):
    study = copy_of("inputs", tmp_path) / "probe.toml"

    def complaints(key, value):
        study.write_text(as_toml({"case": '"tiny.m"', key: value}))
        return "\n".join(problem.cause for problem in ccscopf.check(study).problems)

    assert list(lost_keys(released_keys("study keys"), complaints)) == []
    invented = {"risk.invented": [], "risk.model": ["invented"]}
    assert list(lost_keys(invented, complaints)) == ["risk.invented", "risk.model = invented"]


def test_service_keys(tmp_path):
    service = tmp_path / "service.toml"
    job = {"job.name": '"probe"', "job.command": '"solve"', "job.study": '"absent.toml"'}

    def complaints(key, value):
        service.write_text(as_toml(job | {key: value}))
        with pytest.raises(ccscopf.InputError) as refusal:  # at the latest for its study, so it never starts
            ccscopf.serve(service, tmp_path / "state", port=0, workers=0)
        return refusal.value.cause

    assert list(lost_keys(released_keys("service keys"), complaints)) == []
    invented = {"clock.invented": [], "job.window": ["invented"]}
    assert list(lost_keys(invented, complaints)) == ["clock.invented", "job.window = invented"]
