"""Usage: python cv_adelie.py FILE ROWS COLUMNS CORES. It answers as cv_glmnet.R does.

It runs under adelie's own Python, which has neither lolars nor the rest of this package.
"""

import sys
import time

import adelie
import numpy as np


def search(X, y, cores):
    X, glm, options = np.asfortranarray(X), adelie.glm.gaussian(y), {"n_threads": cores}
    start = time.perf_counter()
    result = adelie.cv_grpnet(X, glm, n_folds=10, seed=0, progress_bar=False, **options)
    seconds, best = time.perf_counter() - start, result.best_idx
    penalties = result.lmdas[: best + 1]
    model = adelie.grpnet(X, glm, lmda_path=penalties, early_exit=False, progress_bar=False)
    # Its loss is half the squared error, less a constant.
    return seconds, 2 * result.avg_losses[best] + np.mean(y**2), model.betas[-1].count_nonzero()


if __name__ == "__main__":
    n, p, cores = map(int, sys.argv[2:5])
    data = np.fromfile(sys.argv[1])
    random = np.random.default_rng(0)
    search(random.normal(size=(50, 5)), random.normal(size=50), cores)
    print("ready", flush=True)
    for _ in sys.stdin:
        print(*search(data[: n * p].reshape(p, n).T, data[n * p :], cores), flush=True)
