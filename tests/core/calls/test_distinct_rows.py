import sys

import numpy as np
import pytest

from hybridplug._base.evaluations import distinct_rows


@pytest.mark.parametrize("count", [0, 1, 60])
def test_each_point_keeps_its_first_row(count):
    X = np.random.default_rng(0).choice([-1.0, -0.0, 0.0, 2.0], (count, 3))
    np.testing.assert_array_equal(distinct_rows(X), np.unique(X, axis=0, return_index=True)[1])


def test_ctrl_c_stays_an_interrupt_wherever_it_lands():
    def run(interrupted_at=None):
        entered = []

        def trace(frame, event, arg):
            entered.append(event)
            if len(entered) == interrupted_at:
                raise KeyboardInterrupt

        before = sys.gettrace()
        sys.settrace(trace)
        try:
            distinct_rows(np.eye(3))
        finally:
            sys.settrace(before)
        return len(entered)

    for moment in range(run()):
        with pytest.raises(KeyboardInterrupt):
            run(moment + 1)
