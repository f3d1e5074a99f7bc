"""The plain lasso's path and its folds. The engine knows nothing of estimators or options.

Work is indexed by *position*, which grows from the empty model: t if `by_norm`, otherwise -λ.
"""

from . import native as native  # chooses the kernels' build, before any is imported
