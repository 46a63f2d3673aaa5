import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from qalyflow.engines.compiler.elementary import exp, minus_log
from qalyflow.engines.python import life
from qalyflow.engines.python.records import ArrayView, side_by_side
from qalyflow.engines.sampling import first_uniforms
from qalyflow.engines.streams import philox, to_uniform, words


@pytest.mark.parametrize(
    ("given_words", "expected"),
    [  # The known answers that Philox4x32-10's authors publish with Random123.
        ([0] * 6, (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
        ([0xFFFFFFFF] * 6, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
        (
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344, 0xA4093822, 0x299F31D0],
            (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
        ),
    ],
)
def test_philox_known_answers(given_words, expected):
    assert philox(*map(np.uint64, given_words)) == expected


def test_a_number_depends_only_on_who_asks():
    compiled = first_uniforms(7, 3, 0, 5000, "x")
    assert list(first_uniforms(7, 3, 4000, 10, "x")) == list(compiled[4000:4010])
    assert stats.kstest(compiled, "uniform").pvalue > 0.001


@pytest.mark.parametrize(
    "other", [(8, 3, 0, "x"), (7, 4, 0, "x"), (7, 3, 2**32, "x"), (7, 3, 0, "y")]
)
def test_seed_draw_person_and_stream_each_give_independent_numbers(other):
    seed, draw, first, name = other
    pair = first_uniforms(7, 3, 0, 5000, "x"), first_uniforms(seed, draw, first, 5000, name)
    assert abs(np.corrcoef(*pair)[0, 1]) < 4 / math.sqrt(5000)


@given(st.floats(-700, 700), st.floats(1e-10, 1, exclude_max=True))
def test_exp_and_log_match_the_c_library(x, u):
    assert exp(x) == pytest.approx(math.exp(x), rel=2e-15, abs=0)
    assert minus_log(u) == pytest.approx(-math.log(u), rel=1e-14, abs=0)


def test_exp_at_its_ends():
    with np.errstate(all="ignore"):
        assert (exp(-math.inf), exp(0.0), exp(math.inf)) == (0, 1, math.inf)
        assert math.isnan(exp(math.nan))


@pytest.mark.parametrize("group", [1, life.GROUP])
def test_buffered_numbers_are_each_person_s_own(group):
    fields = life.life_fields(1, 0, 2, buffered=True, excludes=False)
    own = ArrayView(np.zeros(1, side_by_side(fields, 1)), "life")[0]
    own.seed, own.draw, own.first, own.group, own.stream_ids[:, 0] = 7, 3, 1001, group, (5, 9)
    for index, count in enumerate([3, 0, 200, 64, 65, 9] * 3):
        life.begin_life(own, index)
        for stream, name in enumerate((5, 9)):
            expected = to_uniform(np.ravel(words(7, 3, 1001 + index, name, np.arange(50)), "F"))
            assert [life.uniform(own, stream) for _ in range(count)] == list(expected[:count])
