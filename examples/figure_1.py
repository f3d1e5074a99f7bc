"""The paper's Figure 1: the curve on the diabetes data, its derivative, and entries and exits."""

from _common import PAPER_LABELS, in_paper_units, output_file, save
from matplotlib import pyplot as plt
from sklearn.datasets import load_diabetes

from lolars import LassoLOO, plot

file = output_file(__doc__, "figure_1.png")
X, y = in_paper_units(*load_diabetes(return_X_y=True, as_frame=True))
model = LassoLOO(parameter="t").fit(X, y)

figure, ax = plt.subplots(figsize=(7.2, 5.2), layout="constrained")
plot.curve(model, ax, xlim=(0, 1), band=False, derivative=True, events=True)
ax.set(**PAPER_LABELS)
save(figure, file)
print(f"Minimum {model.loo_mse_:.5f} at s = {model.t_:.3f}")
