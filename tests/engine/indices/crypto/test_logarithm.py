import random
from decimal import Decimal

import numpy as np
import pytest

from indexwire_engine.indices.crypto.settlement.logarithm import logarithm


def test_it_agrees_with_the_decimal_module():
    chance = random.Random(1)
    ratios = [1 + chance.uniform(-1, 1) * 10.0 ** chance.randint(-15, 0) for _ in range(2000)]
    ratios += [1.0, *(10.0 ** chance.uniform(-36, 36) for _ in range(500))]
    expected = [float(Decimal(each).ln()) for each in ratios]
    assert logarithm(np.array(ratios)).tolist() == pytest.approx(expected, rel=1e-15, abs=0)
