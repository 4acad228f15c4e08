"""Declaring a model: units, parts, files, and the errors for bad input."""

import numpy as np
import pint
import pytest
import sympy

import physfw as pf
from physfw import terms


def test_all_problems_are_listed_at_once():
    m, other = pf.Model(), pf.Model()
    a, shaft = m.add(pf.Mass("a", 1)), m.add(pf.Inertia("shaft", 1))
    m.add(pf.Mass("negative", -1))
    m.add(pf.Mass("nan", float("nan")))
    m.add(pf.Mass("a", 2))
    m.add(pf.Spring("mixed", 1), a, shaft)
    m.add(pf.Spring("foreign", 1), a, other.add(pf.Mass("b", 1)))
    m.add(pf.Damper("units", "3 N/m"), a)
    m.add(pf.Force("sum", a.x + a.v), a)
    m.add(pf.Force("typo", sympy.Symbol("a.xx")), a)
    with pytest.raises(pf.ModelError) as caught:
        m.compile()
    assert len(caught.value.problems) == 8
    for words in [
        "'negative'",
        "NaN",
        "twice",
        "'mixed'",
        "another model",
        "N s/m",
        "mixes",
        "mean 'a.x'",
    ]:
        assert words in str(caught.value)


@pytest.mark.parametrize("extra", ["nothing", "force", "spring"])
def test_a_node_that_nothing_determines(extra):
    m = pf.Model()
    m.add(pf.Spring("spring", 1), m.add(pf.Mass("mass", 1)))
    loose = m.add(pf.Junction("loose"))
    if extra == "force":
        m.add(pf.Force("push", pf.step(1)), loose)
    if extra == "spring":
        m.add(pf.Spring("link", 3), loose, m.add(pf.Junction("loose too")))
        m.add(pf.Stop("stop", -1), m["mass"])
    with pytest.raises(pf.ModelError, match="Nothing determines the motion of 'loose"):
        m.compile()


def test_unknown_names_get_the_near_match():
    m = pf.Model()
    mass = m.add(pf.Mass("mass", 1))
    with pytest.raises(pf.ModelError, match=r"mean 'mass\.x'"):
        pf.simulate(m, 1)["mas.x"]
    with pytest.raises(pf.ModelError, match="no variable 'speed'"):
        _ = mass.speed


@pytest.mark.parametrize(
    ("text", "si"),
    [
        ("25 degC", 298.15),
        ("8 Btu/degF", 8 * 1055.056 * 1.8),
        ("112 in-lbf/rad", 112 * 0.0254 * 4.4482216),
        ("60 rpm", 2 * np.pi),
        ("5.5 kG", 0.55),
        (pint.Quantity(3, "inch"), 0.0762),
    ],
)
def test_units(text, si):
    m = pf.Model()
    m.parameter("p", text)
    assert m.compile().parameters["p"] == pytest.approx(si, rel=1e-6)


def test_a_model_is_reused_as_a_part():
    cell = pf.Model()
    mass = cell.add(pf.Mass("mass", 1, x0=1))
    cell.add(pf.Spring("spring", cell.parameter("k", "1 N/m")), mass)
    cell.integral("travel", abs(mass.v))
    m = pf.Model()
    slow, fast = m.include("slow", cell), m.include("fast", cell, {"k": "9 N/m"})
    m.output("gap", fast.mass.x - slow.mass.x)
    result = pf.simulate(m, np.pi, parameters={"slow.k": 4})
    assert result["gap"] == pytest.approx(np.cos(3 * result.t) - np.cos(2 * result.t), abs=1e-7)
    assert result["fast.travel"][-1] == pytest.approx(6)
    assert set(m.graph.edges) == {("ground", f"{n}.mass", f"{n}.spring") for n in ("slow", "fast")}


def test_a_requirement_refuses_parameters():
    m = pf.Model()
    m.require("fits", m.parameter("a", 2) >= 1, "it is too short")
    assert pf.simulate(m, 1).parameters == {"a": 2}
    with pytest.raises(pf.ModelError, match="'fits': it is too short"):
        pf.simulate(m, 1, parameters={"a": 0.5})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_model_file(tmp_path, encoding):
    path = tmp_path / "my model.py"
    path.write_text("import physfw\ndef build(name='é'): return physfw.Model(name)\n", encoding)
    assert (pf.load(path).name, pf.load(path, name="b").name) == ("é", "b")
    with pytest.raises(pf.ModelError, match="mean 'name'"):
        pf.load(path, nam="b")


@pytest.mark.parametrize("beside", ["sizes.py", "sizes/__init__.py", "sizes/of_cart.py"])
def test_each_model_file_imports_the_files_beside_itself(tmp_path, beside):
    name = beside.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
    for mass in (1, 2, 1):
        folder = tmp_path / f"design{mass}"
        (folder / beside).parent.mkdir(parents=True, exist_ok=True)
        (folder / beside).write_text(f"MASS = {mass}")
        (folder / "model.py").write_text(
            f"import physfw\nfrom {name} import MASS\ndef build(): return physfw.Model(str(MASS))"
        )
        assert pf.load(folder / "model.py").name == str(mass)


def test_plain_coefficients_are_si_but_stated_units_are_checked():
    m = pf.Model()
    mass = m.add(pf.Mass("mass", 1, x0=1))
    m.add(pf.Force("duffing", -mass.x - mass.x**3 - 0.3 * mass.v), mass)
    assert pf.simulate(m, 0)["mass.a"] == pytest.approx(-2)
    m.add(pf.Force("wrong", m.parameter("k", "1 N/m") * mass.v), mass)
    with pytest.raises(pf.ModelError, match="'wrong'"):
        m.compile()


def test_a_notebook_shows_names_as_plain_text():
    m = pf.Model("<b>")
    m.add(pf.Spring("$s$", 1), m.add(pf.Mass("<script>\\x", 1)))
    assert "<svg" in m._repr_svg_()
    assert "&lt;script&gt;" in pf.simulate(m, 1)._repr_html_()
    assert "\\x" not in m.compile()._repr_latex_()


def test_a_model_is_compiled_again_after_each_change_and_only_then():
    m = pf.Model(gravity=np.array([0.0, -9.81]))
    m.add(pf.Particle("ball", 1, (0, 0)))
    first = m.compile()
    assert m.compile() is first
    m.gravity[1] -= 1e-10  # in place, and in a digit that numpy does not print
    assert pf.simulate(m, 1)["ball.ay"][0] == m.gravity[1] != -9.81
    m.output("height", m["ball"].y)
    assert "height" in pf.simulate(m, 1)
    m.output("height", 0)
    with pytest.raises(pf.ModelError, match="used twice"):
        m.compile()


def test_terms_under_their_standard_names():
    @terms.frozen
    class Skid(pf.Component):
        connects = ("line",)

        def terms(self, a, b):
            yield terms.CoulombFriction("force", b.v, 2, 2)
            yield terms.ZeroCrossing(b.x - 0.75)

    m = pf.Model()
    m.add(Skid("skid"), m.add(pf.Mass("mass", 1, v0=2)))
    result = pf.simulate(m, 2)  # x = 2 t - t^2 until it stops at t = 1
    assert result["mass.x"][-1] == pytest.approx(1)
    assert [e.t for e in result.events if e.kind == "rising"] == pytest.approx([0.5])
    assert terms.HeatStorage is terms.Store
    assert terms.Joint is terms.Link
    assert terms.RigidBody is terms.Frame
