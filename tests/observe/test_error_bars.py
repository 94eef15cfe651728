"""A sweep's error bars, against a speed that is known in closed form."""

import numpy as np
import pytest

from nfsolve.config.reader import read_config
from nfsolve.sweep.results.frames import read_csv
from tests.studies import sweep
from tests.support import ROOT


@pytest.mark.slow
def test_the_examples_bars_hold_the_speed_of_a_heaviside_front(tmp_path):
    results = sweep(read_config([ROOT / "examples/front_speed.yaml"]), tmp_path, until="draw")
    table = read_csv(results / "threshold/observables.csv")
    assert len(table) == 6
    assert (np.abs(table["value"] - (1 - 2 * table["h"]) / (2 * table["h"])) < table["uncertainty"]).all()
    assert (table["uncertainty"] < 0.01 * table["value"]).all()
    assert not table["drifting"].any()
    assert (results / "threshold/figures/observables-curves.png").exists()
