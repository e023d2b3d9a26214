import os
import re
import shutil
import subprocess
import sys

import pytest

from riskbench.paths import CHECKOUT

EXTRAS = ["cvxportfolio", "dask", "distributed", "papermill", "nbconvert", "IPython"]


def reuse_compiled_kernels(site):
    """Compiling them again takes six seconds. Numba knows a kernel's source by its time and size."""
    for module in site.glob("rhokg/numerics/*.py"):
        original = CHECKOUT / "src" / module.relative_to(site)
        shutil.copystat(original, module)
        cache = module.parent / "__pycache__"
        cache.mkdir(exist_ok=True)
        for kernel in original.parent.glob(f"__pycache__/{module.stem}.*.nb[ic]"):
            shutil.copy(kernel, cache)


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """Runs code against a built wheel, outside the checkout, with the extras made unimportable."""
    folder = tmp_path_factory.mktemp("installed")
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", folder, CHECKOUT], check=True
    )
    subprocess.run(
        [sys.executable, "-m", "zipfile", "-e", *folder.glob("*.whl"), folder / "site"], check=True
    )
    reuse_compiled_kernels(folder / "site")

    def run(code):
        guard = f"import sys; sys.modules.update(dict.fromkeys({EXTRAS})); import riskbo\n"
        guard += f"assert riskbo.__file__.startswith({str(folder)!r})\n"
        environment = os.environ | {"PYTHONPATH": str(folder / "site"), "MPLBACKEND": "agg"}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        done = subprocess.run(
            [sys.executable, "-c", guard + code], cwd=folder, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


def readme_example(start):
    return re.search(rf"```python\n({start}.*?)```", (CHECKOUT / "README.md").read_text("utf-8"), re.DOTALL)[
        1
    ]


def test_optimize_finds_known_answers_and_never_imports_torch(installed):
    example = readme_example("from scipy")
    code = """
loaves = result.decision["loaves"]
problem = riskbo.Problem({"x": (0, 1)}, riskbo.Scenarios({"w": [0, 1]}), riskbo.CVaR(0.5))
result = riskbo.optimize(lambda x, w: (x - w) ** 2, problem, 12, progress=False)
riskbo.plots.outcomes(result), str(result), riskbo.confirm(lambda x, w: (x - w) ** 2, result, 2)
assert not {"torch", "botorch", "gpytorch"} & set(sys.modules)
print(loaves, result.decision["x"])
"""
    loaves, x = map(float, installed(example + code).split()[-2:])
    assert loaves == pytest.approx(116.65, abs=1.5)  # the closed form is in the first tutorial
    assert x == pytest.approx(0.5, abs=0.02)


def test_the_papers_loop_works_from_the_wheel(installed):
    assert installed(readme_example("import rhokg")).strip() == "[0.5]"


def test_the_command_works_from_the_wheel(installed):
    code = """
from importlib.metadata import distribution
(script,) = distribution("riskbo").entry_points
for words in ("init example", "check example/study.toml"):
    script.load()(words.split(), standalone_mode=False)
"""
    assert "read   beam.out: deflection = 1" in installed(code)


def test_the_wheel_offers_all_three_packages_and_the_applications_data(installed):
    code = f"""
from importlib import import_module
import riskbench
assert all(riskbench.load(name).source["table"] for name in ("portfolio", "covid"))
for name in {EXTRAS}:
    del sys.modules[name]
for name in ["rhokg", "riskbo", "riskbench"]:
    [getattr(package := import_module(name), offered) for offered in import_module(name).__all__]
ours = [vars(m).get("__file__") or "" for name, m in sys.modules.items() if name.startswith(("rhokg", "riskb"))]
print([file for file in ours if file.startswith({str(CHECKOUT)!r})])
"""
    assert installed(code).strip() == "[]"


def test_make_completes_a_conda_environment_that_has_only_the_package(tmp_path):
    (tmp_path / "lib/python3.11/site-packages/riskbo-0.1.0.dist-info").mkdir(parents=True)
    command = ["make", "--dry-run", "reproduce", f"CONDA_PREFIX={tmp_path}"]
    planned = subprocess.run(command, cwd=CHECKOUT, capture_output=True, text=True, check=True).stdout
    assert re.search(rf"{tmp_path}/bin/pip install .*\[paper", planned)
    assert "venv" not in planned


def test_importing_loads_no_heavy_library(installed):
    assert installed("print(sorted({'torch', 'numpy', 'pandas'} & set(sys.modules)))").strip() == "[]"
