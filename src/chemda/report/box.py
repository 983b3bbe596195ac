"""Draw the plot of a box run."""

import matplotlib
import numpy as np

from chemda.arrays import Floats
from chemda.constants import HOUR
from chemda.report.drawing import POSTERIOR, STYLE, image_of, panels

_MOST_PANELS, _PER_ROW = 12, 4
_FAMILIAR = ("O3", "NO", "NO2", "OH")


def draw_box(title: str, times: Floats, series: dict[str, Floats], chosen: list[str], ending: str) -> bytes:
    """Draw a panel for each species chosen, or else for the familiar ones and those that change most."""
    ranked = sorted(series, key=lambda name: (name.upper() not in _FAMILIAR, -np.ptp(series[name])))
    names = chosen or ranked[:_MOST_PANELS]
    unit, label = (HOUR, "Hours") if np.ptp(times) >= HOUR else (1, "Seconds")
    with matplotlib.rc_context(STYLE):
        figure, axes = panels(len(names), 2.6, min(len(names), _PER_ROW))
        for name, panel in zip(names, axes, strict=True):
            panel.plot(times / unit, series[name], color=POSTERIOR)
            panel.set_title(name)
            panel.margins(x=0)
        figure.suptitle(title)
        figure.supxlabel(f"{label} from the first midnight", fontsize="medium")
        figure.supylabel("molecules cm⁻³", fontsize="medium")
        return image_of(figure, ending[1:].lower())
