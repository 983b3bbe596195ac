"""The reproduction of a paper gives claims, figures and data."""

from dataclasses import dataclass, field

import xarray as xr
from matplotlib.figure import Figure

from chemda.report.drawing import Picture, picture


@dataclass(frozen=True)
class Claim:
    claim: str  # a sentence that says exactly what is tested
    published: str
    measured: str
    holds: bool


@dataclass
class Findings:
    title: str
    claims: list[Claim] = field(default_factory=list)
    figures: dict[str, Picture] = field(default_factory=dict)  # by the paper's number, such as "5" or "4.1"
    data: dict[str, xr.Dataset] = field(default_factory=dict)  # by experiment, whose name is put before every other
    warnings: list[str] = field(default_factory=list)

    def claim(self, claim: str, published: str, measured: str, holds: object) -> None:
        self.claims.append(Claim(claim, published, measured, bool(holds)))

    def figure(self, number: str, figure: Figure, caption: str, legend: bool = False) -> None:
        """Keep a figure under the number of the paper's that it stands for."""
        self.figures[number] = picture(figure, f"Fig. {number}. {caption}", legend)
