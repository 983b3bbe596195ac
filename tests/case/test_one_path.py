"""What follows from every case taking the same path."""

import os

import numpy as np
import pytest
import small_kinds
import xarray as xr
from builders import hours
from small_kinds import case_of

import chemda
from chemda.case import running
from chemda.case.loading import merged, read_tables
from chemda.commands.footprints import write_footprints
from chemda.io.results import checksum
from chemda.notes import Notes

pytestmark = pytest.mark.usefixtures("quick_compilation")

WEST = {"regions.west": {"lon": [0.0, 0.8], "lat": [-1.0, 1.0]}}
BOXED = {"superobservations": {"time": "30 min"}, "bias": {"by": "site", "std": "2 ppb"}, "background_check": 4}


@pytest.mark.parametrize(
    ("kind", "changes"),
    [
        ("jacobian", {}),
        ("transport", {"sources.stacks.uncertainty.lognormal": True, "observations.sites.background_check": 3}),
        (
            "transport",
            {"twin.seed": 3, "species.CO.background": {"value": 100, "units": "ppb", "uncertainty": {"std": "2 ppb"}}},
        ),
        ("cycled", {}),
    ],
)
def test_a_window_that_spans_a_case_changes_nothing(tmp_path, kind, changes):
    tables = merged(getattr(small_kinds, kind)(tmp_path), WEST | changes)
    plain, spanned = (chemda.run(case_of(tmp_path, tables, more)) for more in ({}, {"method.window": "2 h"}))
    for key in ("sources", "species", "regions", "parameters", "runs", "chi2", "dofs", "warnings"):
        assert spanned.summary[key] == plain.summary[key]
    assert bool(plain.summary["parameters"]) == ("twin.seed" in changes)
    west, whole = (
        one["sources"]["stacks"]["posterior_total"] for one in (plain.summary["regions"]["west"], plain.summary)
    )
    assert west != whole and west["interval_90"][0] < west["median"] < west["interval_90"][1]
    for name, values in plain.dataset.data_vars.items():
        np.testing.assert_array_equal(spanned.dataset[name], values)
    assert ("CO_final" in spanned.dataset) == (kind != "jacobian")
    spanned.save(tmp_path / "out")


@pytest.mark.parametrize("method", [{}, {"kind": "letkf", "localisation": "500 km"}], ids=["4dvar", "letkf"])
def test_totals_beside_a_state_over_several_windows(tmp_path, method):
    """The source is named as its species, whose fields keep their names."""
    tables = small_kinds.cycled(tmp_path) | {"sources": {"CO": small_kinds.STACKS}}
    result = chemda.run(case_of(tmp_path, tables, WEST | {"method": method | {"window": "1 h"}}), tmp_path / "out")
    total, west = result.summary["sources"]["CO"], result.summary["regions"]["west"]["sources"]["CO"]
    masses = result.dataset["CO_weight"] * result.dataset["CO_source_posterior"]
    assert (total["prior"], west["prior"]) == pytest.approx((5 * 7200, 3 * 7200))
    assert (total["posterior"], west["posterior"]) == pytest.approx((masses.values.sum(), masses.values.ravel()[0]))
    assert 0 < total["posterior_total"]["std"] < 0.9 * total["prior_total"]["std"]
    assert result.summary["species_totals"]["CO"] == total and "layer" in result.dataset["CO_posterior"].dims
    assert "CO in west" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("keys_first", [True, False], ids=["exported with the keys", "keys added to the export"])
@pytest.mark.parametrize("boxes", [{}, {"length": "60 km", "height": "1 km"}], ids=["cells", "lengths"])
def test_a_transport_case_and_its_jacobian_agree(tmp_path, keys_first, boxes):
    generator, count = np.random.default_rng(1), 60
    sites = {"time": hours(generator.uniform(0.1, 2, count)), "site": generator.choice(["a", "b"], count), "error": 2.0}
    sites |= {key: generator.uniform(*span, count) for key, span in {"lat": (-0.3, 0.3), "lon": (0.4, 1.6)}.items()}
    sites["value"] = np.append(generator.normal(108, 2, count - 1), 900.0)
    tables, keys = small_kinds.transport(tmp_path), {"observations.sites": merged(BOXED, {"superobservations": boxes})}
    own = chemda.run(case_of(tmp_path, tables, keys, **sites))
    write_footprints(case_of(tmp_path, tables, keys if keys_first else {}), folder := tmp_path / "export", False)
    exported = chemda.run(case_of(folder, read_tables(folder / "case.toml", Notes())[1], {} if keys_first else keys))
    rejected = own.summary["observations"]["sites"]["rejected"]
    assert rejected["background check"] == 1 and rejected["merged into super-observations"] > 10
    assert exported.summary["observations"]["sites"]["rejected"] == ({} if keys_first else rejected)
    for key in ("mean", "std"):
        first, second = (one.summary["sources"]["stacks"]["posterior_total"][key] for one in (own, exported))
        assert second == pytest.approx(first, rel=1e-8)
    np.testing.assert_allclose(*(one.dataset["sites_simulated_posterior"] for one in (own, exported)), rtol=1e-9)


@pytest.mark.parametrize("name", ["result.nc", "restart.nc"])
@pytest.mark.parametrize("route", ["by name", "through a link", "by saving"])
def test_no_output_replaces_an_input(tmp_path, name, route):
    tables, out = small_kinds.jacobian(tmp_path), tmp_path / "out"
    out.mkdir()
    xr.Dataset({"prior": ("cell", [1.0, 2, 3])}, attrs={"done": 0, "input_sha256": "{}"}).to_netcdf(out / name)
    (tmp_path / "link.nc").symlink_to(out / name)
    prior = {"file": "link.nc" if route == "through a link" else f"out/{name}", "variable": "prior"}
    case, before = case_of(tmp_path, tables, {"sources.stacks.prior": prior}), (out / name).read_bytes()
    if route == "by saving" and name == "restart.nc":  # which a result does not write
        chemda.run(case).save(out, force=True)
    else:
        with pytest.raises(chemda.InputError, match=f"{name} is an input"):
            chemda.run(case).save(out, force=True) if route == "by saving" else chemda.run(case, out, force=True)
    assert (out / name).read_bytes() == before


@pytest.mark.parametrize("times", [1, 2])
def test_the_checksum_is_that_of_what_was_read(tmp_path, monkeypatch, times):
    """The new file has the old one's size and time of change."""
    case, table, build = case_of(tmp_path, small_kinds.jacobian(tmp_path)), tmp_path / "sites.csv", running.build
    swaps = [("112", "113"), ("113", "114")][:times]

    def swapping(*arguments):
        if swaps:
            before = table.stat()
            table.write_text(table.read_text().replace(*swaps.pop(0)))
            os.utime(table, ns=(before.st_atime_ns, before.st_mtime_ns))
        return build(*arguments)

    monkeypatch.setattr(running, "build", swapping)
    if times == 2:
        with pytest.raises(chemda.InputError, match=r"sites\.csv changed while the case was being read"):
            chemda.run(case)
    else:
        dataset = chemda.run(case).dataset
        assert dataset["sites_observed"][0] == 113 and checksum(table) in dataset.attrs["input_sha256"]


def test_boxes_of_a_jacobian_reach_across_the_seam_and_beyond_the_corner(tmp_path):
    changes = {
        "model.domain": {"lon": [-0.2, 5.0], "lat": [0.0, 5.0]},
        "observations.sites.superobservations": {"length": "100 km", "time": "3 h"},
    }
    places = {"site": "a", "lon": [359.9, 0.3] * 3, "lat": [0.1, 0.2, -0.3, -0.4, -20.0, -20.1]}
    dataset = chemda.run(case_of(tmp_path, small_kinds.jacobian(tmp_path), changes, **places)).dataset
    np.testing.assert_allclose(dataset["sites_observed_lat"], [0.15, -0.35, -20.05])
    np.testing.assert_allclose(dataset["sites_observed_lon"] % 360, 0.1)


def test_a_key_that_is_turned_off_is_still_refused_with_its_reason(tmp_path):
    with pytest.raises(chemda.InputError, match="it reads no retrievals"):
        chemda.check(case_of(tmp_path, small_kinds.jacobian(tmp_path), {"observations.sites.kernel": False}))
