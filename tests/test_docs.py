"""The docs' code runs, and the names and links in them exist."""

import pkgutil
import re
from pathlib import Path

import pytest

import ccscopf
from ccscopf.study.inputs.schema import FeederStudyKeys, RiskKeys, StudyKeys
from ccscopf.study.inputs.toml_file import _section
from tests.support.tutorials import assert_quotes

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch, capsys):
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert (page.parent / target).exists(), target
    if page.name in ("model.md", "architecture.md", "risk.md"):
        for name in re.findall(
            r"`((?:acgrid|contingency|master|problem|risk|scheduler|warmstart)\.[\w.]+)`", text
        ):
            assert (
                name.split(".")[1] in RiskKeys.model_fields and page.name == "risk.md"
            ) or pkgutil.resolve_name(name)
    monkeypatch.chdir(tmp_path)
    ccscopf.example("tiny", "first")
    names = {}
    for code, quoted in re.findall(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", text, re.DOTALL):
        exec(code, names)
        assert_quotes(quoted, capsys.readouterr().out)


def test_every_study_key_and_public_name_is_documented():
    def keys(model):
        for name, field in model.model_fields.items():
            yield from keys(inner) if (inner := _section(field.annotation)) else [name]

    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    documented = {word for code in re.findall(r"`([^`\n]+)`", text) for word in re.findall(r"\w+", code)}
    assert {*keys(StudyKeys), *keys(FeederStudyKeys), *ccscopf.__all__} - documented == set()
