"""`--rule auto` keeps margins against a kernel that is too wide, and the search varies what it finds."""

import pytest
from cases import gain_on


# Each least gain lies between what the tool gives and what it gives without the named part.
@pytest.mark.parametrize(
    ("image", "options", "least"),
    [
        pytest.param("brick gaussian 1.5 jpeg", {"sigma": 1.95, "solver": "linear"}, 0.2, id="margin on the noise"),
        pytest.param("astronaut gaussian 1.5 clean", {"sigma": 1.95}, 0.2, id="doubt of the width"),
        pytest.param(
            "astronaut gaussian 1.5 clean", {"sigma": 1.95, "noise_std": 0.002}, 0, id="doubt with stated noise"
        ),
        pytest.param("coins gaussian 1 clean", {"sigma": 1.15}, 2, id="worst case"),
        pytest.param("camera gaussian 3 clean", {}, 3.4, id="variants", marks=pytest.mark.slow),
        pytest.param("camera tails 2 low", {"scene": "other"}, 6, id="heavy tails", marks=pytest.mark.slow),
    ],
)
def test_a_hard_case_gains(image, options, least):
    assert gain_on(image, **options) > least
