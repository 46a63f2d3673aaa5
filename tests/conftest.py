import gc
import json
import os

import pytest
from hypothesis import settings
from support import ROOT, SMALL

os.environ["QALYFLOW_CACHE"] = str(ROOT / ".pytest_cache" / "kernels")
os.environ["OPENBLAS_NUM_THREADS"] = "1"
gc.set_threshold(100_000)  # as the command does
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def study(tmp_path):
    """Writes the small study with some top-level keys replaced, and returns its path."""

    def write(**changes):
        path = tmp_path / "study.yaml"
        path.write_text(json.dumps(SMALL | changes, indent=1, ensure_ascii=False))
        return path

    return write


@pytest.fixture(scope="session", autouse=True)
def without_waiting_for_the_disk():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda descriptor: None)
        yield
