"""A fit as its process sees it: imports, memory, the progress bar and Ctrl-C."""

import json
import signal
import subprocess
import sys

import numpy as np
import pytest

import lolars
from tests.support import ROOT, all_kinds, assert_identical, by_t, python_command, regression, run


def test_the_public_names():
    assert set(lolars.__all__) == {
        *("LassoALO", "LassoGCV", "LassoLOO"),
        *("ElasticNetLOO", "LogisticLOO"),
        *("Curve", "Path", "lasso_path", "load", "save"),
        *("ExtrapolationWarning", "LeverageWarning", "PrecisionWarning", "SlowFitWarning"),
    }
    assert all(getattr(lolars, name).__doc__ for name in lolars.__all__)
    with pytest.raises(AttributeError, match="LassoCV"):
        lolars.LassoCV  # noqa: B018


def test_neither_the_import_nor_a_fit_loads_what_plots_or_the_command_need():
    code = """
        import json, sys
        import lolars
        imported = list(sys.modules)
        import sklearn.base, sklearn.utils.validation  # These load pandas if it is installed.
        theirs = set(sys.modules)
        lolars.LassoLOO().fit([[1, 2], [2, 1], [3, 5], [4, 4]], [1, 2, 3, 5]).summary()
        print(json.dumps([imported, list(set(sys.modules) - theirs)]))
    """
    unwanted = {"matplotlib", "pandas", "pyarrow", "python_calamine", "charset_normalizer", "tqdm"}
    unwanted |= {"dask", "distributed", "polars", "lolars.cli", "lolars.plot"}
    for modules in json.loads(run(python_command(code))):
        assert not unwanted & set(modules)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limit on address space")
def test_under_a_memory_cap_a_fit_stops_with_advice():
    code = """
        import resource, psutil
        from lolars import LassoALO, LassoLOO
        from tests.support import regression

        X, y = regression(40_000, 50)
        LassoLOO(n_jobs=1).fit(X[:1000], y[:1000])
        cap = psutil.Process().memory_info().vms + 4 * X.nbytes
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
        try:
            LassoLOO(n_jobs=1).fit(X, y)
        except MemoryError as error:
            print(error)
        print(LassoALO(n_jobs=1).fit(X, y).loo_mse_)
    """
    message, error = run(python_command(code)).splitlines()
    for advice in "store_curve=False", "early_exit", "LassoALO":
        assert advice in message
    # The process is still sound, and the noise has variance 1.
    assert float(error) == pytest.approx(1, rel=0.05)


@all_kinds
@pytest.mark.parametrize("options", [{}, {"early_exit": 0.05}])
def test_the_progress_bar_fills_on_standard_error_only_when_asked(kind, options, capsys):
    X, y = regression(100, 30)
    quiet = kind(**options).fit(X, y)
    assert capsys.readouterr() == ("", "")
    assert_identical(kind(verbose=True, **options).fit(X, y), quiet)
    out, err = capsys.readouterr()
    assert out == ""
    assert "100%" in err.split("\r")[-1]
    assert err.endswith("\n")


def test_the_progress_bar_copes_with_a_path_of_no_knots(capsys):
    assert not by_t(verbose=True).fit(regression()[0], np.ones(40)).coef_.any()
    assert "100%" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_ends_a_long_fit_and_the_next_one_works():
    code = """
        import signal, threading
        from lolars import LassoLOO
        from tests.support import regression

        signal.signal(signal.SIGINT, signal.default_int_handler)
        X, y = regression(20_000, 300)
        before = LassoLOO(n_jobs=2).fit(X[:100, :50], y[:100]).loo_mse_
        try:
            LassoLOO(n_jobs=2, store_curve=False, verbose=True).fit(X, y)
        except KeyboardInterrupt:
            print("interrupted", sum("lolars" in thread.name for thread in threading.enumerate()))
        print(before == LassoLOO(n_jobs=2).fit(X[:100, :50], y[:100]).loo_mse_)
    """
    pipe = subprocess.PIPE
    with subprocess.Popen(python_command(code), stdout=pipe, stderr=pipe, cwd=ROOT) as child:
        try:
            # The bar is drawn once as the folds start, and again when they have made progress.
            shown = b""
            while shown.count(b"Leave-one-out") < 2 and (more := child.stderr.read1()):
                shown += more
            child.send_signal(signal.SIGINT)
            out, err = child.communicate(timeout=60)
        finally:
            child.kill()
    assert out.split() == [b"interrupted", b"0", b"True"], shown + err
