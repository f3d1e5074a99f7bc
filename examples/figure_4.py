"""The paper's Figure 4: the approximate curve beside the exact one, on simulated data.

The model is the paper's, but the draw is not: the paper gives no seed.
"""

import numpy as np
from _common import PAPER_LABELS, in_paper_units, output_file, save
from scipy.linalg import toeplitz

from lolars import LassoALO, LassoLOO, plot

file = output_file(__doc__, "figure_4.png")
n, p = 200, 100
rng = np.random.default_rng(0)
covariance = toeplitz(0.5 ** np.arange(p))
beta = np.where(np.arange(p) < 10, 1.0, 0.0)
X = rng.standard_normal((n, p)) @ np.linalg.cholesky(covariance).T
X, y = in_paper_units(X, X @ beta + rng.normal(0, np.sqrt(beta @ covariance @ beta), n))

approximate = LassoALO().fit(X, y)
ax = plot.curve(approximate, against="t", minima=False, band=False, whole=True)
print(f"ALO: minimum {approximate.loo_mse_:.3f} at s = {approximate.t_:.3f}")

s = np.linspace(0, 1, 2000)
for parameter, colour in ("t", "C1"), ("lambda", "C2"):
    exact = LassoLOO(parameter=parameter).fit(X, y)
    at = s if parameter == "t" else np.interp(s, exact.path_.ts, exact.path_.lambdas)
    ax.plot(s, exact.curve_(at), color=colour, label=f"exact, folds share {parameter}")
    ax.plot(exact.t_, exact.loo_mse_, "o", color=colour)
    print(f"Exact, folds share {parameter}: minimum {exact.loo_mse_:.3f} at s = {exact.t_:.3f}")

ax.legend(loc="upper center", fontsize="small", frameon=False)
ax.set(**PAPER_LABELS)
ax.autoscale(axis="y")
save(ax.figure, file)
