"""The examples on real programs, against brute force. Each is skipped where its program is not installed."""

import json
import shutil

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import optimize, stats

import riskbo as rb
from riskbench import CHECKOUT
from riskbo.cli import main
from riskbo.cli.project import Project

LEVELS = stats.qmc.Sobol(3, seed=0).random(1024).T


def solved(name, program, tmp_path):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    ignored = shutil.ignore_patterns("study.[rcjh]*")
    path = shutil.copytree(CHECKOUT / "examples" / name, tmp_path / name, ignore=ignored) / "study.toml"
    for words in (["check"], ["run"], ["confirm", "-n", "12"], ["report"], ["status", "--json"]):
        done = CliRunner().invoke(main, [*words, str(path)], catch_exceptions=False)
        assert done.exit_code == 0, done.output
    assert "12 fresh evaluations" in path.with_suffix(".html").read_text()
    return Project(path), json.loads(done.stdout)


def ringing(rs, cs, vbus, iload, lp):
    """The snubber's loss, and its peak voltage from the modes of the linear circuit. Units: nH, nF and ns."""
    system = np.zeros((len(lp), 3, 3)) + [[0, 0, 0], [2, -2 / rs, 2 / rs], [0, 1 / (rs * cs), -1 / (rs * cs)]]
    system[:, 0, 1] = -1 / lp
    rates, modes = np.linalg.eig(system)
    sizes = modes[:, 1] * np.linalg.solve(modes, np.stack([iload, -vbus, -vbus], 1)[..., None])[..., 0]
    swing = np.einsum("nk,nkt->nt", sizes, np.exp(rates[..., None] * np.linspace(0, 20, 100))).real
    return 1e-4 * (lp * iload**2 + (cs + 0.5) * vbus**2), vbus + swing.max(1)


def test_the_snubber_in_ngspice(tmp_path):
    project, found = solved("snubber", "ngspice", tmp_path)
    first = project.stored().history.iloc[0]
    checked = ringing(first["rs"], first["cs"], *first[["vbus", "iload", "lp"]].to_numpy(float)[:, None])
    assert np.ravel(checked) == pytest.approx([first["value"], first["vpk"]], rel=0.01)
    w = stats.norm.ppf(LEVELS[0], 48, 2), 5 + 15 * LEVELS[1], stats.lognorm.ppf(LEVELS[2], 0.2, scale=12)

    def excess(cs, rs):
        return rb.VaR(0.95)(ringing(rs, cs, *w)[1]) - 100

    least = min(optimize.brentq(excess, 0.5, 30, (rs,), xtol=0.005) for rs in np.linspace(3, 6, 7))
    best, ours = (rb.CVaR(0.9)(ringing(4, cs, *w)[0]) for cs in (least, found["decision"]["cs"]))
    assert found["feasible"] and excess(**found["decision"]) < 0.5 and ours < 1.05 * best
    assert found["risk"] == pytest.approx(ours, rel=0.02)


def test_the_bracket_in_calculix(tmp_path):
    """The plate is linear, so one run on the fine mesh gives a design's sag in every environment."""
    project, found = solved("bracket", "ccx", tmp_path)
    ccx = project.command(".truth")
    scale = rb.CVaR(0.95)(stats.gumbel_r.ppf(LEVELS[0], 2000, 250) / stats.norm.ppf(LEVELS[1], 205e3, 6e3))

    def excess(root, tip):
        return -100 * scale * ccx(root=root, tip=tip, load=2000, modulus=2e5, n=6)["uy"] - 0.8

    least = min(optimize.brentq(excess, 35, 70, (tip,), xtol=0.1) + tip for tip in (8, 11, 14, 17, 20))
    assert found["feasible"] and excess(**found["decision"]) < 0.005
    assert found["risk"] == pytest.approx(7.85 * least, rel=0.03)
    assert set(project.stored().history["n"]) == {1, 6}
