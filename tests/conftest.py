"""Fixtures and settings that all the tests share."""

import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_folder():
    """The folder of public data sets. A test that asks for it is skipped if there is none."""
    if not os.environ.get("LOLARS_DATA"):
        pytest.skip("LOLARS_DATA is unset")
    return Path(os.environ["LOLARS_DATA"]).resolve()


@pytest.fixture(scope="session")
def dataset(data_folder):
    """A function from a public data set's name to its X, unscaled, and y."""

    def load(name):
        with np.load(data_folder / f"{name}.npz") as arrays:
            return arrays["X"].astype(float), arrays["y"].astype(float)

    return load
