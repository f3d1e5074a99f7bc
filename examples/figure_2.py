"""The paper's Figure 2: each patient's held-out error on the diabetes data."""

from _common import PAPER_LABELS, output_file, save
from sklearn.datasets import load_diabetes

from lolars import LassoLOO, lasso_path, plot

file = output_file(__doc__, "figure_2.png")
X, y = load_diabetes(return_X_y=True)
model = LassoLOO(parameter="t").fit(X * lasso_path(X, y).ts[-1], y)

ax = plot.residuals(model, xlim=(0, 1))
ax.set(**PAPER_LABELS | {"ylabel": "actual minus predicted progression"})
save(ax.figure, file)
print(f"Largest held-out error at the minimum: {abs(model.loo_residuals_).max():.1f}")
