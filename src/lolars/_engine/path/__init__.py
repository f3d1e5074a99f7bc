"""One lasso path, by homotopy."""
