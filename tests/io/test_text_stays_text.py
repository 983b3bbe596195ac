"""Names from an input are never markup, formulas, commands to a terminal, code or paths."""

import ast
import csv
import html
import re
import sys
import tomllib
import warnings
from pathlib import Path

import matplotlib
import pytest
import xarray as xr
from case_texts import CASE
from saved_tables import command

import chemda
from chemda.case.loading import load_case
from chemda.cli.commands import main
from chemda.errors import InputError
from chemda.io.departures import read_departures
from chemda.io.observations import read_observations
from chemda.io.toml import toml_text
from chemda.notes import Notes
from chemda.printable import one_line
from chemda.report.drawing import STYLE, panels, picture
from chemda.report.page import render

NAMES = ['<script>alert("1")</script>', r"$\frac{$", "=1+1", "+a", "-b", "@c", "'=d", "e;=1+1", "[/red]", "北京"]
NAMES += ["f\x1b[2J\x07", "g\nh", "i\x7f\x9b\u202e"]
CONTROLS = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f\u202e]")
SOURCE = Path(chemda.__file__).parent


def table(path, heading="value"):
    with path.open("w", encoding="utf-8", newline="") as file:
        rows = [
            (f"'{name}" if name[0] == "'" else name, at + copy, at)
            for at, name in enumerate(NAMES)
            for copy in range(3)
        ]
        csv.writer(file).writerows([("site", heading, "background"), *rows])
    return path


def test_a_converted_table_holds_no_formula_and_reads_back(tmp_path):
    command("convert", table(tmp_path / "sites.csv"), out := tmp_path / "out.csv")
    text = out.read_text(encoding="utf-8")
    for delimiter in ",;\t":
        cells = [cell for row in csv.reader(text.splitlines(), delimiter=delimiter) for cell in row]
        assert not [cell for cell in cells if cell.strip().startswith(tuple("=+-@"))]
    assert not CONTROLS.search(text)
    assert list(read_observations([out], Notes())[0]["site"].values[::3]) == list(map(one_line, NAMES))


def test_the_terminal_gets_no_control_character(tmp_path, monkeypatch, capsys):
    shown = command("inspect", path := table(tmp_path / "a\x1b\x7f.csv"))
    assert r"f\u001b[2J" in shown
    assert not CONTROLS.search(shown)
    assert tomllib.loads(shown.partition("In a case:")[2])["observations"]["data"]["file"] == str(path)
    path.write_text("value\n\x1b[2J\n")
    monkeypatch.setattr(sys, "argv", ["chemda", "inspect", str(path)])
    with pytest.raises(SystemExit):
        main()
    assert r"'\u001b[2J' is not a number" in capsys.readouterr().err


def test_toml_gives_back_any_text():
    tables = {"title": "".join(NAMES), "sources": {name: {name: [name]} for name in NAMES}}
    assert tomllib.loads(toml_text(tables)) == tables


def assert_escaped(page, name):
    assert html.escape(name, quote=False).replace('"', "&#34;") in page
    assert "<script" not in page
    assert not CONTROLS.search(page)


def test_a_report_of_statistics_shows_names_as_they_are(tmp_path, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    command("stats", "bias", table(tmp_path / "<script>.csv", "observed"), "--by", "site", "--out", tmp_path / "out")
    assert_escaped((tmp_path / "out/report.html").read_text(encoding="utf-8"), NAMES[0])
    with pytest.raises(InputError, match="no slash"):
        read_departures(tmp_path / "<script>.csv", Notes(), ["../up"])


def test_every_report_escapes_all_that_it_shows():
    text = " ".join(NAMES)
    claims = [{"claim": text, "published": text, "measured": text, "holds": True}]
    summary = {"kind": "reproduction", "title": text, "full": True, "claims": claims, "seconds": {"run": 1}}
    page = render(xr.Dataset(attrs={"source": text, "case": text}), summary | {"warnings": [text], "assumptions": []})
    assert_escaped(page, NAMES[0])
    # All kinds go through that one function, so it is enough that none opts out.
    for path in (*SOURCE.glob("report/*.html"), *SOURCE.glob("report/*.py")):
        assert not re.search(r"\|\s*safe|autoescape\s+false|Markup\(", path.read_text(encoding="utf-8")), path


def test_a_figure_draws_any_name():
    with matplotlib.rc_context(STYLE), warnings.catch_warnings(action="error"):
        figure, (axes,) = panels(1, 1.5)
        axes.set_title(" ".join(NAMES))
        picture(figure, "")
    assert not CONTROLS.search(axes.get_title())


@pytest.mark.parametrize("name", ["../up", "/root", "a/b", "a\\\\b", "<b>", "=a", "a\\u001b"])
@pytest.mark.parametrize("table", ["sources", "species", "regions", "observations"])
def test_names_that_become_files_or_variables_are_plain(tmp_path, table, name):
    (tmp_path / "winds.nc").touch()
    (tmp_path / "case.toml").write_text(f'{CASE}[{table}."{name}"]\n', encoding="utf-8")
    with pytest.raises(InputError, match="a name starts with a letter"):
        load_case(tmp_path / "case.toml", Notes())


def test_nothing_is_evaluated_and_only_workers_unpickle():
    suspects = re.compile(r"\b(eval|exec|pickle|marshal|shelve|allow_pickle|read_pickle)\b")
    found = set()
    for path in SOURCE.rglob("*.py"):
        if suspects.search(text := path.read_text(encoding="utf-8")):
            words = [getattr(node, key, None) for node in ast.walk(ast.parse(text)) for key in ("id", "attr", "arg")]
            found |= {(path.name, word) for word in words if isinstance(word, str) and suspects.fullmatch(word)}
    assert found == {("cluster.py", "pickle")}
