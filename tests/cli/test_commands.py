"""The command line and the demos, as a user runs them."""

import re
import shutil
import sys

import matplotlib.image
import pytest
from processes import ROOT, run

from taipcg._cli import main

SMALL = "--size", "16", "--levels", "8"


def assert_is_picture(path):
    assert matplotlib.image.imread(path).std() > 0.1


@pytest.mark.parametrize("source", ["wheel", "git"])
@pytest.mark.slow
def test_an_installed_copy_runs_outside_the_checkout(tmp_path, source):
    copy, site = tmp_path / "copy", tmp_path / "site"
    shutil.copytree(ROOT / "taipcg", copy / "taipcg", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    pip, offline = (sys.executable, "-m", "pip"), ("--no-deps", "--no-build-isolation", "--no-index")
    if source == "wheel":
        run(*pip, "wheel", *offline, copy, cwd=tmp_path)
        (package,) = tmp_path.glob("*.whl")
    else:
        if not shutil.which("git"):
            pytest.skip("needs git")
        for command in (["init"], ["add", "."], ["-c", "user.name=test", "-c", "user.email=", "commit", "-m", "Copy"]):
            run("git", *command, cwd=copy)
        package = f"git+{copy.as_uri()}"
    run(*pip, "install", *offline, "--target", site, package)
    options = {"cwd": tmp_path, "PYTHONPATH": str(site)}
    assert str(site) in run(sys.executable, "-c", "import taipcg; print(taipcg.__file__)", **options).stdout
    if source == "git":
        assert "cpu: works" in run(site / "bin/taipcg", "info", **options).stdout
    else:
        assert "multigrid: converged" in run(site / "bin/taipcg", "demo", *SMALL, **options).stdout
        assert_is_picture(tmp_path / "pressure_correction.png")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["--size", "0"], "is 0"), (["--size", "99999"], "index limit"), (["-o", "no/a.png"], "folder")],
)
def test_a_bad_option_gets_one_line(tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    assert main(["demo", *arguments]) == 2
    assert re.fullmatch(f"taipcg: .*{message}.*\n", capsys.readouterr().err)
    assert not list(tmp_path.iterdir())


def demo(name, folder, *arguments):
    done = run(sys.executable, ROOT / f"demos/{name}.py", *arguments, cwd=folder)
    assert_is_picture(folder / f"{name}.png")
    assert "|" not in done.stderr  # no progress bar, since this is no terminal
    return done.stdout


def test_the_pressure_demo(tmp_path):
    line, multigrid = map(int, re.findall(r"converged after (\d+)", demo("pressure_correction", tmp_path, *SMALL)))
    assert multigrid < line


@pytest.mark.slow
def test_the_seamount_demo_removes_the_divergence(tmp_path):
    before, after = map(float, re.search(r"(\S+) m3/s before, (\S+) after", demo("seamount", tmp_path)).groups())
    assert after < 1e-6 * before


@pytest.mark.slow
def test_the_wells_demo_draws_down_steadily(tmp_path):
    printed = demo("wells", tmp_path)
    depths = [float(depth) for depth in re.findall(r"drawdown (\S+) m", printed)]
    assert depths == sorted(depths)
    assert 0 < int(re.search(r"(\d+)% of what is pumped", printed)[1]) < 100


@pytest.mark.slow
def test_the_globe_demo(tmp_path):
    assert "converged" in demo("globe", tmp_path)


@pytest.mark.slow
def test_the_gravity_waves_demo_conserves_energy(tmp_path):
    assert float(re.search(r"energy drift (\S+)", demo("gravity_waves", tmp_path))[1]) < 1e-8
