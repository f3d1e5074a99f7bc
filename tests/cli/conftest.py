from types import SimpleNamespace

import pytest

from lolars.cli import main

from .samples import read_design, save, trial


@pytest.fixture
def read(tmp_path):
    """Save some content, and read it as `fit` does."""

    def read(content, *flags, **options):
        return read_design(save(tmp_path / "table", content), *flags, **options)

    return read


@pytest.fixture
def lolars(tmp_path, monkeypatch, capsys):
    """Run the command in a folder that holds trial.csv, and check its exit status."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LOLARS_TRACEBACK", "1")
    save(tmp_path / "trial.csv", trial())

    def run(*words, status=0):
        returned = main([str(word) for word in words])
        out, err = capsys.readouterr()
        assert returned == status, err
        return SimpleNamespace(out=out, err=err)

    return run
