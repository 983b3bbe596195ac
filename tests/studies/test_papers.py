"""`chemda reproduce`, on one quick experiment. The whole studies take minutes."""

import pytest

import chemda
from chemda.studies.haussaire_bocquet import free_runs, study
from chemda.studies.papers import reproduce_paper


def test_claims_and_figures_are_written_whether_they_hold_or_not(tmp_path, monkeypatch):
    def doubtful(findings, full):
        findings.claim("One is below zero.", "Nowhere.", "It is <not>.", 1 < 0)

    monkeypatch.setattr(study, "_EXPERIMENTS", {"ocean": free_runs.continent_and_ocean, "doubt": doubtful})
    reproduce_paper("haussaire-bocquet", tmp_path, full=False, force=False)
    result = chemda.open_result(tmp_path)
    assert [claim["holds"] for claim in result.summary["claims"]] == [True, False]
    assert set(result.summary["claims"][0]) == {"claim", "published", "measured", "holds"}
    assert result.dataset["ocean_O3"].sizes["ocean_point"] == 40
    assert (tmp_path / "figure-3.png").read_bytes().startswith(b"\x89PNG")
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Does not hold: One is below zero. Found: It is &lt;not&gt;." in report
    with pytest.raises(chemda.InputError, match="exists"):
        reproduce_paper("haussaire-bocquet", tmp_path, full=False, force=False)


def test_a_misspelt_paper_is_refused(tmp_path):
    with pytest.raises(chemda.InputError, match="Did you mean 'hoffman'"):
        reproduce_paper("hofman", tmp_path, full=False, force=False)
