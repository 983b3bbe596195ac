"""The manual's code runs, and it names all that is promised."""

import re
from pathlib import Path

import pytest

import chemda
from chemda.case import schema
from chemda.case.values import Table

ROOT = Path(__file__).parent.parent


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_code_runs(page):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)
    names = {}
    exec(code, names)
    assert names["posterior"].converged
    assert not names["posterior"].warnings


def test_every_exported_name_is_described():
    page = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    assert [name for name in chemda.__all__ if not re.search(rf"`(chemda\.)?{name}\b", page)] == []


def test_every_case_key_is_described():
    code = " ".join(re.findall(r"`([^`]*)`", (ROOT / "docs/case-file.md").read_text(encoding="utf-8")))
    tables = [table for table in vars(schema).values() if isinstance(table, type) and issubclass(table, Table)]
    assert {key for table in tables for key in table.model_fields} - set(re.findall(r"\w+", code)) == set()
