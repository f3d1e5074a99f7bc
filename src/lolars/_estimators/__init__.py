"""The scikit-learn estimators: validate, call, store."""
