"""The manual's commands and code run, its cases are valid, and it names all that is promised."""

import re
import shlex
import shutil
import sys
import tomllib
from pathlib import Path

import manual_files
import pytest
import typer

import chemda
from chemda.case import schema
from chemda.case.kinds.coupled import schema as coupled_schema
from chemda.case.kinds.low_order import schema as twin_schema
from chemda.case.loading import merged
from chemda.case.sweeps import sweep_of
from chemda.case.values import Table
from chemda.cli.commands import app, main

ROOT = Path(__file__).parent.parent
PAGES = {path.stem: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
STAND_INS = {
    "first-inversion": manual_files.first_inversion,
    "own-model": manual_files.own_model,
    "statistics": manual_files.statistics,
    "observations": manual_files.observations,
    "global": manual_files.plumes,
}
# Their commands need a cluster, or minutes. `test_workers.py` and the coupled model's tests run their like.
NOT_RUN = {"parallel", "coupled"}
pytestmark = pytest.mark.usefixtures("quick_compilation")


def blocks(page):
    """The language, any file name, and the text of each."""
    return re.findall(r'```(\w+)(?: title="(.+?)")?\n(.*?)```', PAGES[page], re.DOTALL)


def commands(text):
    """Those of chemda. Installing and `make` are what CI does."""
    return [words for line in text.splitlines() if (words := shlex.split(line, comments=True)) and words[0] == "chemda"]


def follow(page, monkeypatch, extra=None):
    """Write a page's files and run its commands and code, in order. Returns the names that the code defines."""
    names = {}
    for language, title, text in blocks(page):
        if title:
            Path(title).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(text, names)
        for words in commands(text) if language == "sh" else ():
            monkeypatch.setattr(sys, "argv", [*words, *(extra or {}).get(words[1], ())])
            with pytest.raises(SystemExit) as stop:
                main()
            assert stop.value.code == 0, words
    return names


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_readme(samples, monkeypatch):
    names = follow("README", monkeypatch, {"example": ["--data", str(samples / "matimba")]})
    summary = chemda.open_result("matimba/result").summary
    assert summary["converged"]
    assert summary["observations"]["tropomi"]["used"] == 3893
    assert summary["observations"]["tropomi"]["posterior"]["r"] >= 0.8
    assert names["posterior"].converged and not names["posterior"].warnings


def test_the_page_on_python(monkeypatch):
    names = follow("python", monkeypatch)
    assert names["analysis"].parameters["emission"][-1] == pytest.approx(1.28 / 0.8**2, rel=0.1)
    assert names["posterior"].converged and not names["posterior"].warnings


def test_the_page_on_chemistry(samples, monkeypatch, tmp_path):
    shutil.copytree(samples / "mechanisms", tmp_path, dirs_exist_ok=True, copy_function=shutil.copyfile)
    tmp_path.chmod(0o700)
    gradient = follow("chemistry", monkeypatch)["gradient"]
    assert (gradient[0] > 0).all()  # ROC makes ozone
    assert (gradient[1] < 0).all()  # NO takes it away


@pytest.mark.parametrize(
    "page",
    [
        page
        for page in sorted(PAGES.keys() - NOT_RUN - {"README", "python", "chemistry"})
        if any(language in ("sh", "python") for language, _, _ in blocks(page))
    ],
)
def test_every_other_page_can_be_followed(page, tmp_path, monkeypatch):
    STAND_INS.get(page, lambda folder: None)(tmp_path)
    before = set(tmp_path.iterdir())
    follow(page, monkeypatch)
    assert set(tmp_path.iterdir()) > before


@pytest.mark.parametrize("page", sorted(NOT_RUN))
def test_commands_that_are_not_run_are_well_formed(page):
    for language, _, text in blocks(page):
        for words in commands(text) if language == "sh" else ():
            command = typer.main.get_command(app)
            while hasattr(command, "commands"):
                command, words = command.commands[words[1]], words[1:]
            assert command.make_context(words[0], words[1:]).params
        assert language != "python" or compile(text, page, "exec")


def whole_case(tables):
    """A few tables as part of a case."""
    window = {"start": "2021-07-25T00:00:00Z", "end": "2021-07-26T00:00:00Z"}
    base = window | {"model": {"kind": "transport", "meteorology": "winds.nc"}}
    if "model" in tables and "kind" in tables["model"]:
        return tables if tables["model"]["kind"] not in ("transport", "fields") else window | tables
    if "sweep" in tables:
        base = {"model": {"kind": "l95-t"}, "twin": {"cycles": 10}, "method": {"kind": "ienks"}}
        return base | {"observations": {"wind": {"variable": "wind", "error": {"absolute": 1}}}} | tables
    if "names" in tables:
        tables = {"observations": {"own": tables}}
    return merged(
        base | {"observations": {name: {"file": "a.csv", "species": "O3"} for name in tables.get("observations", ())}},
        tables,
    )


@pytest.mark.parametrize(
    "text",
    [
        pytest.param(text, id=f"{page}-{index}")
        for page in PAGES
        for index, (language, title, text) in enumerate(blocks(page))
        if language == "toml" and not title and not text.startswith("[values]")  # those are no case, but definitions
    ],
)
def test_every_part_of_a_case_is_valid(text, tmp_path):
    for name in re.findall(r'"([\w*./-]+\.[a-z][a-z0-9]{1,3})"', f'{text} "winds.nc" "a.csv"'):
        (path := tmp_path / name.replace("*", "1")).parent.mkdir(exist_ok=True)
        path.touch()
    assert sweep_of(tmp_path / "case.toml", text, whole_case(tomllib.loads(text))).files


def test_every_link_leads_to_a_page_and_a_heading():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", re.sub(r"```.*?```", "", PAGES[page], flags=re.DOTALL), re.MULTILINE)
        return {"", *(re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings)}

    links = [
        (page, *link)
        for page, text in PAGES.items()
        for link in re.findall(r"\]\((?:docs/)?(?:([\w-]+)\.md)?#?([\w-]*)\)", text)
    ]
    assert [
        link for link in links if (link[1] or link[0]) not in PAGES or link[2] not in anchors(link[1] or link[0])
    ] == []
    assert {target for page, target, _ in links if page == "README"} == PAGES.keys() - {"README"}


def test_every_exported_name_is_described():
    assert [name for name in chemda.__all__ if not re.search(rf"`(chemda\.)?{name}\b", PAGES["python"])] == []


@pytest.mark.parametrize(
    ("schema", "pages"),
    [
        (schema, ["case-file", "diagnostics", "analyses", "statistics"]),
        (twin_schema, ["case-file", "twins"]),
        (coupled_schema, ["case-file", "analyses", "statistics", "coupled"]),
    ],
)
def test_every_case_key_is_described(schema, pages):
    text = "".join(PAGES[page] for page in pages)
    code = " ".join(re.findall(r"`([^`]*)`", re.sub(r"```.*?```", "", text, flags=re.DOTALL)))
    tables = [table for table in vars(schema).values() if isinstance(table, type) and issubclass(table, Table)]
    assert {key for table in tables for key in table.model_fields} - set(re.findall(r"\w+", code)) == set()
