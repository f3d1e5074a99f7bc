import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(scope="module", autouse=True)
def one_blas_thread():
    """The oracle's matrices are small, and on a busy machine threads slow it many times over."""
    with threadpool_limits(1):
        yield
