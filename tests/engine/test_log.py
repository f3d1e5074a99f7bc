"""The array in which a path is logged."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from lolars._engine.path import log


@pytest.mark.parametrize("reserved", [200, 2**55], ids=["granted", "refused"])
@pytest.mark.parametrize("total", [0, 7, 90, 5000])
def test_a_log_keeps_every_entry_while_small_reserved_and_beyond(total, reserved, monkeypatch):
    monkeypatch.setattr(log, "_SMALL", 20)
    monkeypatch.setattr(log, "_RESERVED", reserved)
    entries, own = np.arange(float(total)), log.Log()
    for part in np.array_split(entries, 9):
        own.extend(part)
    taken = own.take()
    own.extend(-np.ones(3))
    assert_array_equal(taken, entries)
    assert_array_equal(own.take(), -np.ones(3))
