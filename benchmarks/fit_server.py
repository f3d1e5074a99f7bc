"""Times fits of whichever lolars this Python imports, for the section `baseline`.

It first prints where that lolars is. Each line of input is then a request in JSON, which is
answered by a line with the fit's seconds, its least error and its number of non-zero coefficients.
"""

import json
import sys
import time
from functools import lru_cache

import numpy as np

import lolars


@lru_cache(1)
def _load(file):
    with np.load(file) as arrays:
        return dict(arrays)


def fit(file, estimator, options, whole):
    data, model = _load(file), getattr(lolars, estimator)(**options)
    start = time.perf_counter()
    model.fit(**data)
    if whole:
        model.curve_.minima()
    return time.perf_counter() - start, model.loo_mse_, np.count_nonzero(model.coef_)


if __name__ == "__main__":
    random = np.random.default_rng(0)
    lolars.LassoLOO().fit(random.normal(size=(200, 50)), random.normal(size=200))
    print(lolars.__file__, flush=True)
    for line in sys.stdin:
        print(*fit(**json.loads(line)), flush=True)
