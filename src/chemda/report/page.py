"""Write report.html, one page that needs no other file."""

from collections.abc import Iterable, Iterator

import matplotlib
import xarray as xr
from jinja2 import Environment, PackageLoader, StrictUndefined

from chemda.printable import printable
from chemda.report import analyses, charts, coupled, fields, maps, sensitivities, statistics, sweeps, twins, wording
from chemda.report.drawing import STYLE, Picture
from chemda.tables import Json


def render(dataset: xr.Dataset, summary: Json, figures: Iterable[Picture] = ()) -> str:
    """Return the page. `figures` are those that a reproduction draws for itself."""
    kind = wording.kind_of(summary)
    with matplotlib.rc_context(STYLE):
        own: Json = {"sections": {"Figures": figures}, "leading": 1}
        contents = _CONTENTS[kind](dataset, summary) if kind in _CONTENTS else own
        # A chart is None where the result has nothing for it to show.
        contents["sections"] = {heading: list(filter(None, drawn)) for heading, drawn in contents["sections"].items()}
    environment = Environment(loader=PackageLoader("chemda.report", "."), autoescape=True, undefined=StrictUndefined)
    page = environment.get_template(f"{kind}.html").render(
        summary=summary,
        attributes=dataset.attrs,
        doubts=[warning for warning in summary["warnings"] if warning not in summary["assumptions"]],
        wording=wording,
        **contents,
    )
    return printable(page)


def _inversion(dataset: xr.Dataset, summary: Json) -> Json:
    dataset = _with_sources_first(dataset, summary)
    sets = [name for name, group in summary["observations"].items() if group["used"] and group["use"] != "plan"]
    species = [name for name in summary["species"] if f"{name}_column" in dataset]
    sections = {
        "Maps": [
            *(maps.observation_map(dataset, name) for name in sets),
            *(maps.source_map(dataset, name) for name in summary["sources"]),
            *(maps.column_map(dataset, name) for name in species),
        ],
        "Sources": [charts.source_chart(dataset, name) for name in summary["sources"]],
        "Fit": [charts.fit_chart(dataset, name) for name in sets],
        "Sensitivities": sensitivities.pictures(dataset, summary),
        "Convergence": [charts.convergence_chart(dataset)],
    }
    return {"sections": sections, "totals": list(_totals(summary)), "leading": len(summary["sources"])}


def _with_sources_first(dataset: xr.Dataset, summary: Json) -> xr.Dataset:
    """Give a source that is named as its species the names that the species' fields have in the result."""
    prefixes = [f"{name}_source_" for name in summary.get("sources", ()) if f"{name}_source" not in summary["sources"]]
    own = {key: prefix for key in map(str, dataset.data_vars) for prefix in prefixes if key.startswith(prefix)}
    renamed = {key.replace(prefix, prefix.removesuffix("source_")): dataset[key] for key, prefix in own.items()}
    return dataset.assign(renamed)


def _twin(dataset: xr.Dataset, summary: Json) -> Json:
    sections = {
        "Errors over time": [twins.error_chart(dataset, summary)],
        "Parameters": [twins.parameter_chart(dataset, summary)],
        "The last cycles": [twins.state_chart(dataset, name) for name in summary["scores"]],
    }
    return {"sections": sections, "leading": len(summary["scores"])}


def _sweep(dataset: xr.Dataset, summary: Json) -> Json:
    return {"sections": {"Results": sweeps.charts(dataset, summary)}, "leading": 1}


def _analysis(dataset: xr.Dataset, summary: Json) -> Json:
    totals, sources = list(_totals(summary)) if "regions" in summary else [], _with_sources_first(dataset, summary)
    sets = [name for name, group in summary["observations"].items() if group["used"]]
    if "truncation" in summary["model"]:  # it has weather of its own to show
        return {"sections": coupled.sections(dataset, summary, sets), "totals": totals, "leading": 1}
    by_level = [analyses.fit_by_level(dataset, name) for name in sets]
    sections = {
        "Fit": [analyses.truth_chart(dataset, summary), analyses.fit_by_cycle(dataset, sets), *by_level],
        "Fields": fields.pictures(dataset, summary),
        "Sources": [maps.cycled_source_map(sources, name) for name in wording.estimated(summary)],
        "Convergence": [analyses.cost_chart(dataset)],
    }
    return {"sections": sections, "totals": totals, "leading": len(wording.estimated(summary)) or 1}


_CONTENTS = {
    "analysis": _analysis,
    "inversion": _inversion,
    "twin": _twin,
    "sweep": _sweep,
    "statistics": statistics.contents,
}


def _totals(summary: Json) -> Iterator[tuple[str, Json, float | None]]:
    """Yield a label, a total and any known truth, for each row of the table."""
    truth = summary.get("truth", {}).get("totals", {})
    for region, groups in {"": summary, **summary["regions"]}.items():
        place = f" in {region}" * bool(region)
        for name, entry in groups["sources"].items():
            yield name + place, entry, entry.get("truth", None if region else truth.get(name))
        if len(groups["sources"]) > len(species := groups.get("species_totals", groups["species"])):
            yield from ((f"all {name}{place}", entry, entry.get("truth")) for name, entry in species.items())
    yield from ((name, entry, entry.get("truth")) for name, entry in summary["parameters"].items())
