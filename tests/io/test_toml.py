import math
import tomllib

import numpy as np

from chemda.io.toml import toml_text


def test_what_is_written_reads_back():
    tables = {"top": math.inf, "a b": {"list": [-math.inf, 1e22, np.float64(0.1), 2, True], "in": {"text": 'é"\x7f'}}}
    assert tomllib.loads(toml_text(tables)) == tables
    assert math.isnan(tomllib.loads(toml_text({"table": {"pair": (1.0, math.nan)}}))["table"]["pair"][1])
