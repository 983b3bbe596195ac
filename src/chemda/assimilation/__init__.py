"""The engine: windows and cycling, twins, and the totals of a posterior. It names no model, file or case key.

The names here are those that a kind of model builds on.
"""

from chemda.assimilation.estimates import Estimate, Source
from chemda.assimilation.inverse_problem import InverseProblem, Stage, with_corrections
from chemda.assimilation.layout import Layout
from chemda.assimilation.method import Method
from chemda.assimilation.model import (
    AnalysisModel,
    Ending,
    Forecast,
    Simulator,
    WindowAnalysis,
    WindowModel,
    WindowRecord,
)
from chemda.assimilation.observation_sets import ObservationSet
from chemda.assimilation.state import State, StateVariables
