"""The paper's Figure 3: the curve on the riboflavin data, and where a 1% early exit ends it.

The folder LOLARS_DATA must hold riboflavin.npz, with the arrays X and y.
"""

from _common import PAPER_LABELS, in_paper_units, load, output_file, save
from matplotlib import pyplot as plt

from lolars import LassoLOO, plot

file = output_file(__doc__, "figure_3.png")
data = load("riboflavin")
if data is None:
    raise SystemExit
X, y = in_paper_units(*data)
model = LassoLOO(parameter="t").fit(X, y)
end = LassoLOO(parameter="t", early_exit=0.01).fit(X, y).curve_.domain[1]

figure, ax = plt.subplots(figsize=(7.2, 4.8), layout="constrained")
plot.curve(model, ax, xlim=(0, 1), band=False, derivative=True, whole=True)
ax.axvline(end, color="C1", linewidth=1, label=f"early exit, t = {end:.3f}")
ax.legend(loc="upper right", fontsize="small", frameon=False)
ax.set(**PAPER_LABELS)
save(figure, file)
print(
    f"Minimum {model.loo_mse_:.3f} at s = {model.t_:.3f}, with {(model.coef_ != 0).sum()} genes; "
    f"early exit at s = {end:.3f}"
)
