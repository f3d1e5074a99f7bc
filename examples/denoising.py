"""Denoise a piecewise-constant signal: X is the identity, and the penalty is on its differences.

Generalised cross-validation chooses the penalty, so that no point has to be left out whole.
"""

import numpy as np
from _common import output_file, save
from matplotlib import pyplot as plt

from lolars import LassoGCV, plot

file = output_file(__doc__, "denoising.png")
signal = np.repeat([0.0, 4.0, -1.0, 2.0, 7.0, 2.0, 0.0], [35, 25, 40, 30, 6, 34, 30])
y = signal + np.random.default_rng(0).standard_normal(len(signal))

X = np.eye(len(y))
model = LassoGCV(penalty_matrix=np.diff(X, axis=0), fit_intercept=False).fit(X, y)

figure, (left, right) = plt.subplots(
    1, 2, figsize=(10.5, 3.8), layout="constrained", gridspec_kw={"wspace": 0.06}
)
plot.curve(model, left)
places = np.arange(len(y))
right.plot(places, y, ".", color="0.7", label="observed")
right.step(places, signal, where="mid", color="black", linewidth=1, label="truth")
right.step(places, model.coef_, where="mid", color="C3", label="LassoGCV")
right.set(xlabel="position", ylabel="signal")
right.legend(fontsize="small", frameon=False)
save(figure, file)

for name, estimate in ("observed", y), ("denoised", model.coef_):
    print(f"{name}: mean squared distance from the truth {np.mean((estimate - signal) ** 2):.3f}")
