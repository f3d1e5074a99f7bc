"""The fused lasso: penalise the differences of neighbouring coefficients, not their sizes."""

import numpy as np
from _common import output_file, save
from matplotlib import pyplot as plt

from lolars import LassoLOO, plot

file = output_file(__doc__, "fused_lasso.png")
rng = np.random.default_rng(0)
beta = np.repeat([0.0, 1.0, -0.5, 0.5], [20, 15, 25, 20])
X = rng.standard_normal((100, len(beta)))
y = X @ beta + rng.normal(0, 2, len(X))

differences = np.diff(np.eye(len(beta)), axis=0)
fused = LassoLOO(penalty_matrix=differences).fit(X, y)
plain = LassoLOO().fit(X, y)

figure, (left, right) = plt.subplots(
    1, 2, figsize=(10.5, 3.8), layout="constrained", gridspec_kw={"wspace": 0.06}
)
plot.curve(fused, left)
columns = np.arange(len(beta))
right.plot(columns, plain.coef_, ".", color="0.6", label="lasso")
right.step(columns, beta, where="mid", color="black", linewidth=1, label="truth")
right.step(columns, fused.coef_, where="mid", color="C3", label="fused lasso")
right.set(xlabel="column", ylabel="coefficient")
right.legend(fontsize="small", frameon=False)
save(figure, file)

for name, model in ("lasso", plain), ("fused lasso", fused):
    distance = np.linalg.norm(model.coef_ - beta)
    print(f"{name}: held-out error {model.loo_mse_:.2f}, distance from the truth {distance:.2f}")
