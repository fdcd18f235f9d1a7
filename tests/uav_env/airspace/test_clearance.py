import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from uav_env.airspace.geometry import clearance


@given(st.lists(st.integers(-9, 9).map(float), min_size=8, max_size=8))
def test_clearance_agrees_with_dense_sampling(numbers):
    p, q, a, b = np.reshape(numbers, (4, 2))
    sampled = np.linalg.norm(np.linspace(p, q, 300)[:, None] - np.linspace(a, b, 300), axis=2).min()
    exact = clearance(*p, *q, np.array([[*a, *b, 1.0]])) + 1
    assert sampled - 0.09 <= exact <= sampled + 1e-9
