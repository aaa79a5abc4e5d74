import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bms_core.wire.limits import WireError
from bms_core.wire.varint import read_varints, write_varints

row = st.lists(st.integers(-(2**55), 2**55 - 1), min_size=3, max_size=3)


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(row, st.binary(max_size=4)), min_size=1, max_size=5))
def test_each_part_gives_its_own_integers_whatever_follows_them(parts):
    written = [write_varints(values) + rest for values, rest in parts]
    bounds = np.cumsum([0, *map(len, written)])
    found, afters = read_varints(b"".join(written), bounds[:-1], bounds[1:], 3)
    assert found.tolist() == [values for values, _ in parts]
    assert (bounds[1:] - afters).tolist() == [len(rest) for _, rest in parts]


@pytest.mark.parametrize("bad", [b"", b"\x01", b"\x01\x80", b"\x01" + b"\x80" * 8 + b"\x01"])
@pytest.mark.parametrize("following", [b"", b"\x02\x04"])
def test_a_part_never_borrows_from_the_next_and_has_no_overlong_integer(bad, following):
    with pytest.raises(WireError, match="cut short or too long"):
        read_varints(bad + following, np.array([0]), np.array([len(bad)]), 2)
