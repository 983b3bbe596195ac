import json

import pytest
import xarray as xr
from typer.testing import CliRunner

from chemda.cli.commands import app


@pytest.fixture
def stats(tmp_path, monkeypatch):
    """Runs a command in the test's folder. Drawing is slow, so a report is made only when asked for."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("matplotlib.layout_engine.ConstrainedLayoutEngine.execute", lambda *_: None)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda figure, *_, **__: figure.draw_without_rendering())

    def run(*arguments, out="out", report=False):
        with monkeypatch.context() as patch:
            if not report:
                patch.setattr("chemda.commands.stats.writing.render", lambda *_: "")
            result = CliRunner().invoke(app, ["stats", *map(str, arguments), "--out", out], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        assert ("<img" in (tmp_path / out / "report.html").read_text()) == report
        return xr.load_dataset(tmp_path / out / "statistics.nc"), json.loads(
            (tmp_path / out / "summary.json").read_text()
        )

    return run
