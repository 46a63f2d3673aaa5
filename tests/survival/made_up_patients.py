"""Patients for the tests of survival statistics."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from qalyflow.survival.patients import Patients

REFERENCE = Path(__file__).parent / "reference"


def patients_of(time, event, arm=None):
    codes, arms = pd.factorize(np.array(["all"] * len(time) if arm is None else list(arm)))
    return Patients(np.array(time, float), np.array(event, bool), codes, tuple(arms), "month")


@cache
def trial(endpoint):
    rows = pd.read_csv(REFERENCE / "trial.csv").query("endpoint == @endpoint")
    return patients_of(rows.time, rows.event, rows.arm)
