import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from problem.pairs import Pairs

lists = st.lists(
    st.tuples(st.integers(0, 1_200_000), st.integers(0, 3_000_000)) | st.just((3, 5)), max_size=12
)


def as_pairs(listed):
    return Pairs(*np.array(listed, np.int64).reshape(-1, 2).T)


@given(lists, lists)
def test_pairs_behave_as_sets_of_tuples(first, second):
    union = Pairs.union(as_pairs(first), as_pairs(second))
    assert list(zip(union.state.tolist(), union.check.tolist(), strict=True)) == sorted({*first, *second})
    known = sorted(set(first))
    expected = [1.0 + known.index(pair) if pair in known else 0.0 for pair in second]
    assert as_pairs(known).look_up(1.0 + np.arange(len(known)), as_pairs(second)).tolist() == expected
