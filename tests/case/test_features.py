"""Every feature on every kind of model: it works, or the table of refusals says why not."""

import re
from pathlib import Path

import numpy as np
import pytest
import small_kinds
from builders import hours, write_table
from retrieval_cases import write_profiles
from small_kinds import SITES, case_of

import chemda
from chemda.case.kinds import kinds
from chemda.case.loading import merged
from chemda.case.refusals import REFUSALS, refuse_senseless

pytestmark = pytest.mark.usefixtures("quick_compilation")


def coupled(folder, sets):
    pytest.importorskip("dinosaur")
    return small_kinds.PERIOD | {
        "model": {"kind": "coupled", "truncation": 5, "layers": 4, "spin_up": "0 h", "time_step": "30 min"},
        "method": {"window": "2 h"},
        "uncertainty": {"N2O": {"std": "100 ppb", "length": "5000 km"}},
        "observations": {name: {"file": f"{name}.csv", "quantity": "N2O"} for name in sets},
    }


def low_order(folder, sets):
    observations = {name: {"variable": "wind", "error": {"absolute": 1}} for name in sets}
    return {"model": {"kind": "l95", "size": 8}, "twin": {"cycles": 60}, "observations": observations}


KINDS = {name: getattr(small_kinds, name) for name in ("jacobian", "transport", "cycled", "fields")}
KINDS |= {"coupled": coupled, "low-order": low_order}


def left_out(reason):
    return lambda name, summary: summary["observations"][name]["rejected"].get(reason, 0) > 0


def moved_off_zero(entry):
    return entry.get("posterior", entry.get("estimate")) not in (0, None)


def has_bias(name, summary):
    return all(moved_off_zero(group["constant"]) for group in summary["observations"][name]["bias"].values())


def widened(name, summary):
    return any("[model_error]" in warning for warning in summary["warnings"])


def improves(name, summary):
    if summary["kind"] == "twin":
        return summary["method"]["kind"] == name and summary["scores"]["wind"]["filter"] < 1
    fit = summary["observations"]["sites"]
    return summary["method"]["kind"] == name.split("-")[0] and fit["posterior"]["rmse"] < fit["prior"]["rmse"]


# The keys of a set that is named after the feature, or the case's own, and how to tell that it has worked.
OF_A_SET = {
    "thinning": ({"thin": {"time": "1 h"}}, left_out("thinned")),
    "merging": ({"superobservations": {"time": "1 h"}}, left_out("merged into super-observations")),
    "checking": ({"background_check": 5}, left_out("background check")),
    "offset": ({"offset": {"std": 2}}, lambda name, summary: moved_off_zero(summary["parameters"]["offset_offset"])),
    "bias": ({"bias": {"std": 2}}, has_bias),
    "validation": ({"use": "validate"}, lambda name, summary: summary["observations"][name]["use"] == "validate"),
    "plan": ({"use": "plan"}, lambda name, summary: summary["plans"][name]["dofs_gained"] > 0),
    "kernels": ({"transform": True}, lambda name, summary: summary["observations"]["kernels_modes"]["used"] > 0),
}
OF_A_CASE = {
    "regions": (
        {"regions.west": {"lon": [0.0, 0.8], "lat": [-1.0, 1.0]}},
        lambda name, summary: summary["regions"]["west"]["sources"]["stacks"]["std"] > 0,
    ),
    "model error": ({"model_error.weights": True}, widened),
    "cross-validation": (
        {"diagnostics.cross_validation": 2},
        lambda name, summary: summary["observations"]["sites"]["withheld"]["rmse"] > 0,
    ),
    "sensitivities": (
        {"diagnostics.sensitivities.mean": "sites"},
        lambda name, summary: summary["sensitivities"]["mean"]["sources"]["stacks"] > 0,
    ),
    "window": ({"method.window": "2 h"}, lambda name, summary: summary["cycles"] == 1),
}
SINGLE = {"species": "CO", "lat": 0.0, "lon": 1.0, "pressure": "950 hPa", "departure": "5 ppb", "error": "1 ppb"}
ALONE = {name: ({"method.kind": name}, improves) for name in ("3dvar", "fgat", "4dvar", "letkf", "ienks")} | {
    "3dvar-hybrid": ({"method": {"kind": "3dvar", "hybrid": 0.5}}, improves),
    "twin": ({"twin.seed": 1}, lambda name, summary: "twin" in summary["kind"] + " ".join(summary["warnings"])),
    "single": ({"single_observation": SINGLE}, lambda name, summary: 0 < summary["chi2"] < 25),
}
FEATURES = (
    {name: ({f"observations.{name}": keys}, works) for name, (keys, works) in OF_A_SET.items()} | OF_A_CASE | ALONE
)


def tables_of(kind, folder, features):
    """A case with these features, and the files and keys that go with them."""
    names = ["sites", *(name for name in features if name in OF_A_SET)]
    tables = KINDS[kind](folder, names)
    for name in features:
        tables = merged(tables, FEATURES[name][0])
    if "checking" in names:
        write_table(folder / "checking.csv", **SITES | {"value": [*SITES["value"][:5], 9e4]})
    if "kernels" in names and kind not in ("jacobian", "low-order"):
        write_profiles(folder / "kernels", species="N2O" if kind == "coupled" else "CO", time=hours(1.5))
        tables["observations"]["kernels"]["file"] = "kernels.nc"
    if features[0] in ALONE and kind != "low-order":
        tables = with_what_the_method_needs(tables, kind, folder, features[0])
    return tables


def with_what_the_method_needs(tables, kind, folder, name):
    if name in ("letkf", "ienks", "3dvar-hybrid") and (kind, name) != ("jacobian", "ienks"):
        tables = merged(tables, {"method.localisation": "3000 km"})
    if name in ("3dvar", "fgat", "3dvar-hybrid", "single") and kind in ("transport", "cycled"):
        tables = merged(tables | {"sources": {}}, {"species.CO.uncertainty.std": "4 ppb"})
    if name in ("letkf", "3dvar-hybrid") and kind == "fields":
        for number, values in enumerate(np.random.default_rng(0).normal(100, 4, (8, 2, 3, 3))):
            small_kinds.write_fields(folder / f"member{number}.nc", values)
        tables["model"] = {"kind": "fields", "ensemble": "member*.nc"} | (tables["model"] if name != "letkf" else {})
    return tables | {"observations": {}} if name == "single" else tables


def refusal_of(kind, tables):
    abilities = kinds()[tables["model"]["kind"]].abilities
    try:
        refuse_senseless(tables, abilities - {"inversion"} if kind == "cycled" else abilities)
    except chemda.InputError as error:
        return str(error)
    return None


@pytest.fixture(scope="module")
def together(tmp_path_factory):
    """The summary of one run for each kind, with all the features that can stand side by side."""
    summaries = {}

    def summary_of(kind):
        if kind not in summaries:
            folder = tmp_path_factory.mktemp("features")
            features = [name for name in OF_A_SET | OF_A_CASE if not refusal_of(kind, tables_of(kind, folder, [name]))]
            summaries[kind] = chemda.run(case_of(folder, tables_of(kind, folder, features)), folder / "out").summary
        return summaries[kind]

    return summary_of


@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.parametrize("kind", KINDS)
def test_it_works_or_is_refused_with_a_reason(tmp_path, together, kind, feature):
    tables = tables_of(kind, tmp_path, [feature])
    if refusal := refusal_of(kind, tables):
        assert any(reason in refusal for reasons in REFUSALS.values() for reason in reasons.values())
        with pytest.raises(chemda.InputError, match=re.escape(refusal)):
            chemda.run(case_of(tmp_path, tables))
    else:
        summary = chemda.run(case_of(tmp_path, tables)).summary if feature in ALONE else together(kind)
        assert FEATURES[feature][1](feature, summary)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "low-order"])
def test_duplicates_are_pointed_out(tmp_path, kind):
    twice = {key: [*values[:5], values[4]] for key, values in SITES.items() if np.ndim(values)}
    warnings = chemda.check(case_of(tmp_path, KINDS[kind](tmp_path, ["sites"]), **twice))["warnings"]
    assert any("'sites', 1 rows are exact duplicates" in warning for warning in warnings)


def test_the_manual_lists_what_each_kind_is_refused():
    """This also keeps the table from passing the tests above by refusing everything."""
    text = (Path(__file__).parents[2] / "docs" / "case-file.md").read_text(encoding="utf-8")
    names = ["transport", "jacobian", "fields", "coupled", "l95"]
    rows = re.findall(r"^\| (`[^|]*) \|((?: (?:yes|no) \|){5})", text, re.MULTILINE)
    listed = {key: re.findall(r"\w+", cells) for keys, cells in rows for key in re.findall(r"`([^`]*)`", keys)}
    lacking = {}
    for ability, patterns in REFUSALS.items():
        for key, _, values in (pattern.replace("observations.*.", "").partition(" = ") for pattern in patterns):
            for label in [f'{key} = "{value}"' for value in values.split()] or [key]:
                lacking.setdefault(label, set()).update(one for one in names if ability not in kinds()[one].abilities)
    assert listed == {label: ["no" if one in refused else "yes" for one in names] for label, refused in lacking.items()}


def test_a_plain_offset_is_refused_where_the_values_are_converted(tmp_path):
    case = case_of(tmp_path, coupled(tmp_path, ["sites"]), {"observations.sites.offset.std": 0.01}, units="ppm")
    with pytest.raises(chemda.InputError, match="from ppm into ppb, so give each error, offset and bias its units"):
        chemda.check(case)
