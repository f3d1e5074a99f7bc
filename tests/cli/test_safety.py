"""Inputs are never overwritten, outputs are whole, text stays text, and exits are quiet."""

import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from lolars import LassoLOO

from .samples import HEADER, save, trial
from .test_predict import FIXTURE, NAMES

FIT = ("fit", "trial.csv", "--target", "yield")
posix = pytest.mark.skipif(os.name != "posix", reason="needs links, pipes and file modes")


def failing(error):
    def fail(*args, **options):
        raise error

    return fail


@posix
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--save trial.csv", "overwrite an input"),
        ("--held-out ./folder/../trial.csv", "overwrite an input"),
        ("--save symbolic", "overwrite an input"),
        ("--plot hard.png", "overwrite an input"),
        ("--save a --held-out folder/../a", "name the same file"),
        ("--save folder", "is a folder"),
        ("--save absent/model.json", "folder does not exist"),
        (f"--save {'x' * 300}", "too long"),
    ],
    ids=lambda value: value[:30],
)
def test_outputs_are_checked_before_the_fit(lolars, monkeypatch, flags, message):
    os.mkdir("folder")
    os.symlink("trial.csv", "symbolic")
    os.link("trial.csv", "hard.png")
    before = Path("trial.csv").read_bytes(), sorted(os.listdir())
    monkeypatch.setattr(LassoLOO, "fit", failing(AssertionError("the fit was started")))
    assert message in lolars(*FIT, *flags.split(), status=1).err
    assert (Path("trial.csv").read_bytes(), sorted(os.listdir())) == before


def test_redirected_input_is_an_input(lolars, monkeypatch):
    with open("trial.csv") as file:
        monkeypatch.setattr(sys, "stdin", file)
        result = lolars("fit", "-", "--target", "yield", "--save", "trial.csv", status=1)
    assert "overwrite an input" in result.err


@pytest.mark.parametrize("output", ["model.json", "trial.csv"])
def test_predict_overwrites_neither_input(lolars, output):
    lolars(*FIT, "--save", "model.json")
    result = lolars("predict", "model.json", "trial.csv", "--output", output, status=1)
    assert "overwrite an input" in result.err


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [(OSError(28, "No space left"), 1, "No space left"), (KeyboardInterrupt, 130, "interrupted")],
)
def test_failed_write_leaves_the_old_file(lolars, monkeypatch, error, status, message):
    Path("model.json").write_text("old")
    monkeypatch.setattr(os, "fsync", failing(error))
    assert message in lolars(*FIT, "--save", "model.json", status=status).err
    assert Path("model.json").read_text() == "old"
    assert sorted(os.listdir()) == ["model.json", "trial.csv"]


@posix
def test_replacing_keeps_the_link_and_the_mode(lolars):
    Path("real.json").touch(mode=0o600)
    os.symlink("real.json", "link.json")
    lolars(*FIT, "--save", "link.json")
    assert Path("link.json").is_symlink()
    assert "lolars-model" in Path("real.json").read_text(encoding="utf-8")
    assert Path("real.json").stat().st_mode & 0o777 == 0o600


@posix
@pytest.mark.parametrize("output", ["/dev/stdout", "/dev/fd/{}", "link", "log"])
def test_output_to_a_redirected_stream_adds_to_the_log(tmp_path, output):
    table = save(tmp_path / "new.csv", NAMES + "1,0,clay,false\n")
    (tmp_path / "log").write_text("earlier\n")
    with open(tmp_path / "log", "a") as log:
        os.symlink(f"/dev/fd/{log.fileno()}", tmp_path / "link")
        command = [sys.executable, "-m", "lolars", "predict", FIXTURE, table, "--output"]
        subprocess.run(
            [*command, output.format(log.fileno())],
            stdout=log if output in ("/dev/stdout", "log") else None,
            pass_fds=[log.fileno()],
            cwd=tmp_path,
            check=True,
        )
        log.write("later\n")
    assert (tmp_path / "log").read_text() == "earlier\nprediction\n13.0\nlater\n"


@posix
@pytest.mark.parametrize("old", ["old", "old" * 10_000], ids=["shorter", "longer"])
def test_replacing_keeps_hard_links(lolars, monkeypatch, old):
    Path("model.json").write_text(old)
    os.link("model.json", "twin.json")
    assert (
        "same file" in lolars(*FIT, "--save", "model.json", "--held-out", "twin.json", status=1).err
    )
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", failing(OSError(28, "No space left")))
        lolars(*FIT, "--save", "model.json", status=1)
    assert Path("twin.json").read_text() == old
    lolars(*FIT, "--save", "model.json")
    assert os.path.samefile("model.json", "twin.json")
    assert json.loads(Path("twin.json").read_bytes())["target"] == "yield"


@pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="only root gives files away")
@pytest.mark.parametrize("may_give", [True, False])
def test_replacing_keeps_the_owner(lolars, monkeypatch, may_give):
    Path("model.json").write_text("old")
    os.chown("model.json", 1234, 5678)
    if not may_give:
        monkeypatch.setattr(os, "chown", failing(PermissionError(1, "Not permitted")))
    lolars(*FIT, "--save", "model.json")
    assert (os.stat("model.json").st_uid, os.stat("model.json").st_gid) == (1234, 5678)
    assert json.loads(Path("model.json").read_bytes())["target"] == "yield"
    assert sorted(os.listdir()) == ["model.json", "trial.csv"]


def test_no_formula_in_written_csv(lolars):
    cells = ["=1+1", "@SUM(A1)", "-Andy", "+A1", "\t=2+2", "-3.5", "a, b"]
    rows = trial(plot=dict(enumerate(cells)))
    rows[0][0] = "=id"
    save(Path("trial.csv"), rows)
    lolars(*FIT, "--held-out", "loo.csv", "--keep", "=id", "--save", "model.json")
    lolars("predict", "model.json", "trial.csv", "--keep", "=id", "--output", "new.csv")
    for name in ("loo.csv", "new.csv"):
        with open(name, newline="", encoding="utf-8") as file:
            written = [row["'=id"] for row in csv.DictReader(file)]
        assert written[:7] == ["'=1+1", "'@SUM(A1)", "'-Andy", "'+A1", "'=2+2", "-3.5", "a, b"]


def test_names_cannot_steer_the_terminal(lolars):
    name = "[bold]rain\x1b]0;title\x07\x9b2J\u202e\rmm"
    rows = [[HEADER[0], name, *HEADER[2:]], *trial(region={0: "a\x1b[2Jb"})[1:]]
    with open("trial.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)
    results = [
        lolars(*FIT),
        lolars(*FIT, "--json"),
        lolars(*FIT, "--drop", "\x1b[2Jq", status=1),
        lolars("fit", "\x1b[2J.csv", "--target", "yield", status=1),
    ]
    assert "[bold]rain" in results[0].out
    for result in results:
        assert (result.out + result.err).replace("\n", "").isprintable()


def test_bug_is_one_message_too(lolars, monkeypatch):
    monkeypatch.delenv("LOLARS_TRACEBACK")
    monkeypatch.setattr(LassoLOO, "fit", failing(KeyError("oops")))
    assert lolars(*FIT, status=1).err.startswith("lolars: error: Unexpected KeyError")


@posix
def test_closed_pipe_is_quiet(tmp_path):
    table = save(tmp_path / "new.csv", NAMES + "1,0,clay,false\n")
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "lolars", "predict", FIXTURE, table]
    result = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert (result.returncode, result.stderr) == (141, b"")


@posix
def test_ascii_locale(tmp_path):
    table = save(tmp_path / "new.csv", "région," + NAMES + "Côte,1,0,clay,false\n")
    command = [sys.executable, "-m", "lolars", "predict", FIXTURE, table, "--keep", "région"]
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    result = subprocess.run(command, env=os.environ | ascii_only, capture_output=True, check=False)
    assert result.stdout.decode() == "région,prediction\nCôte,13.0\n", result.stderr


def test_help_loads_nothing_heavy():
    code = (
        "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr));"
        "from lolars.cli import main; main(['fit', '--help'])"
    )
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert "--target COLUMN" in result.stdout
    assert "examples:\n  lolars fit " in result.stdout
    heavy = {"numpy", "pandas", "sklearn", "matplotlib", "tqdm", "python_calamine"}
    assert heavy.isdisjoint(result.stderr.split())
