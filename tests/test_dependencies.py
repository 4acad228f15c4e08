"""A short use of every dependency. CI runs this on the lowest versions allowed as well."""

import pkgutil
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from packaging.requirements import Requirement

import physfw as pf
from physfw import fields, models, testing
from physfw.cli import main

ROOT = Path(__file__).parents[1]
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
DECLARED = PYPROJECT["project"]["dependencies"]
REQUIRED = {requirement.name: requirement for requirement in map(Requirement, DECLARED)}
BUNDLED = [found.name for found in pkgutil.iter_modules(models.__path__) if not found.ispkg]


def oscillator():
    m = pf.Model("oscillator")
    mass = m.add(pf.Mass("mass", "1000 g", x0="100 cm"))
    m.add(pf.Spring("spring", m.parameter("k", "0.004 N/mm")), mass)
    return m


def test_every_package_goes_into_the_wheel():
    folders = {"physfw": ROOT / "physfw", "physfw.models": ROOT / "models"}
    found = {
        ".".join([name, *file.parent.relative_to(folder).parts])
        for name, folder in folders.items()
        for file in folder.rglob("*.py")
    }
    assert found == set(PYPROJECT["tool"]["setuptools"]["packages"])


def test_every_dependency_is_pinned_at_its_lower_bound():
    printed = subprocess.check_output([sys.executable, ROOT / ".ci" / "lowest.py"], text=True)
    pins = dict(line.split("==") for line in printed.split())
    for name, requirement in REQUIRED.items():
        assert [pins[name]] == [s.version for s in requirement.specifier if s.operator == ">="]


@pytest.mark.parametrize("name", ["numba", "llvmlite"])
def test_an_untested_compiler_is_not_allowed(name):
    assert "0.99" not in REQUIRED[name].specifier


@pytest.mark.parametrize("name", BUNDLED)
def test_a_bundled_model_loads(name):
    assert len(pf.load(name).graph) > 1


def test_units_are_converted_and_checked():
    assert pf.simulate(oscillator(), "1000 ms")["mass.x"][-1] == pytest.approx(np.cos(2), abs=1e-8)
    with pytest.raises(pf.ModelError, match="dimension"):
        pf.simulate(oscillator(), 1, parameters={"k": "1 m"})


@pytest.mark.parametrize("command", ["", "list", "show", "run", "check", "reproduce"])
def test_the_command_line_explains_itself(command, capsys):
    assert main([*command.split(), "--help"]) == 0
    assert "Usage" in capsys.readouterr().out


def test_the_command_line_runs_and_refuses(tmp_path, capsys):
    assert main(["run", "shutter", "--samples", "5", "--csv", str(tmp_path / "run.csv")]) == 0
    assert len((tmp_path / "run.csv").read_text("utf-8").splitlines()) == 6
    assert main(["run", "shutter", "--no-such-option"]) == 2
    assert "no-such-option" in capsys.readouterr().err


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("elements", [10, 80])
def test_a_stiff_run(elements):
    m = pf.Model()
    rod = m.add(pf.ConductingRod("rod", 1, 1, 1, 1, 1, T0=300, elements=elements))
    m.add(pf.HeatSource("heater", 3), rod.a)
    result = pf.simulate(m, t_eval=[100.0], method="stiff")
    assert result["rod.T"][0] == pytest.approx(600, abs=1e-6)
    assert result.steps < 2000  # stability would hold an explicit method to over 5000


def test_reference_runs_in_threads():
    k = np.linspace(1, 9, 12)

    def end(system):
        return pf.simulate(system, t_eval=[3.0], method="reference")["mass.x"][0]

    with ThreadPoolExecutor(4) as threads:
        found = pf.sweep(end, oscillator(), {"k": k}, threads)
    assert not found.failures
    assert found.values == pytest.approx(np.cos(3 * np.sqrt(k)), abs=1e-7)


def test_a_sweep_with_a_progress_bar(capsys):
    found = pf.sweep(
        lambda s: pf.simulate(s, 1.0), oscillator(), {"k": [1, 4]}, workers=2, progress=True
    )
    assert [run["mass.x"][-1] for run in found.values] == pytest.approx(np.cos([1, 2]), abs=1e-8)
    assert "Sweeping oscillator" in capsys.readouterr().err


def test_the_field_in_a_magnetised_cylinder_is_half_its_remanence():
    magnet = fields.PermanentMagnet("magnet", fields.Circle((0, 0), 0.01), remanence=1.2)
    field = fields.solve_field(fields.Layout([magnet]))
    assert field.flux_density((0, 0)) == pytest.approx([0.6, 0], abs=0.006)


def test_a_workbook(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in ["t [s]", "x [mm]"], [0, 500], [1, 250]:
        book.active.append(row)
    book.save(tmp_path / "rig.xlsx")
    assert pf.read_data(tmp_path / "rig.xlsx")["x"] == pytest.approx([0.5, 0.25])


def test_a_plot(tmp_path):
    pf.simulate(oscillator(), 1.0).plot("mass.x", path=tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_page_with_a_mesh(tmp_path):
    pytest.importorskip("k3d")
    pytest.importorskip("trimesh").creation.box().export(tmp_path / "box.dae")
    m = pf.Model(gravity=(0, 0, -10))
    m.add(pf.Particle("box", 1, (0, 0, 0), shapes=pf.shapes.Mesh(tmp_path / "box.dae")))
    pf.simulate(m, 1.0).animate(tmp_path / "page.html", frames=2)
    assert "K3DInstance.setTime" in (tmp_path / "page.html").read_text("utf-8")


def test_a_graph(tmp_path):
    pf.draw_graph(oscillator(), tmp_path / "graph.svg")
    assert "spring" in (tmp_path / "graph.svg").read_text("utf-8")


def test_derived_equations():
    model = oscillator()
    equations = pf.derive(model)
    (k,) = equations.parameters
    assert equations.mass_matrix == sympy.Matrix([[1]])
    assert equations.forcing == sympy.Matrix([-k * model["mass"].x])


@settings(max_examples=1)
@given(testing.networks())
def test_random_models_and_states(model):
    found = testing.check_model(model, 1, duration=0.1)
    assert ("energy balance", "holds") in [(each.invariant, each.status) for each in found]
