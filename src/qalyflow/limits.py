"""Limits far above real use, so that a slip is refused at once. docs/inputs.md lists them."""

import sys
from functools import cache

PEOPLE = 10**11
CYCLES = 100_000
YEARS = 1_000
STATES = 500
STATES_WITH_ANY_MOVES = 100
TREE_NODES = 5_000
OUTCOMES = 200
CURVES = 500
CURVE_PARTS = 30
STRATEGIES = 100
STRATEGIES_IN_RESULTS = 5_000  # made elsewhere
DRAWS = 1_000_000
DESIGNS = 50
DESIGN_SIZES = 200
DESIGN_OBSERVES = 50
SAMPLE_SIZE = 10**8
SWEEP_POINTS = 10_000
COEFFICIENTS = 500
TRIAL_PATIENTS = 1_000_000
ARMS = 20
DIGITISED_POINTS = 50_000
CALIBRATED_PARAMETERS = 50
CALIBRATION_TARGETS = 5_000
CALIBRATION_DRAWS = 50_000
CALIBRATION_SETS = 2_000_000
BUDGET_YEARS = 100
WORKBOOK_CELLS = 1_000_000
WORKBOOK_STRATA = 500
WORKBOOK_TUNNELS = 2_000
DISCOUNT_STEPS = 16
PROSE_CHARACTERS = 20_000
HEADING_CHARACTERS = 300
NEW_STUDY_NAME = 60  # characters
FORMULA_CHARACTERS = 10_000
FORMULA_NESTING = 200
STUDY_BYTES = 2 * 2**20
STUDY_NESTING = 80
STUDY_VALUES = 200_000  # counted after aliases are expanded
TABLE_BYTES = 500 * 2**20
QUEUED_EVENTS = 256
EVENTS_PER_LIFE = 100_000


@cache
def usable_memory() -> int:
    """In bytes: the machine's, or less where this process is held to less."""
    import psutil

    room = int(psutil.virtual_memory().total)
    if sys.platform != "win32":
        import resource

        allowed = resource.getrlimit(resource.RLIMIT_AS)[0]
        room = room if allowed == resource.RLIM_INFINITY else min(room, allowed)
    return room


def keep_freed_memory() -> None:
    """Freeing one large array tells glibc not to hand memory back, only to fault it in again."""
    import numpy as np

    np.empty(30 * 2**20, np.uint8)
