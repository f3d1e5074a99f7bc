"""The curve and the coefficients' paths on scikit-learn's diabetes data."""

from _common import output_file, save
from matplotlib import pyplot as plt
from sklearn.datasets import load_diabetes

from lolars import LassoLOO, plot

file = output_file(__doc__, "diabetes.png")
X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
model = LassoLOO(standardize=True).fit(X, y.rename("disease progression"))

figure, (left, right) = plt.subplots(
    1, 2, figsize=(10.5, 3.8), layout="constrained", gridspec_kw={"wspace": 0.06}
)
plot.curve(model, left)
plot.coefficients(model, right)
save(figure, file)
print(model.summary())
