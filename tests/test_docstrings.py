"""All that is public has a docstring that is true to the code, and an example that runs."""

import ast
import doctest
import inspect
import re
import sys

import matplotlib
import pytest
from numpydoc.docscrape import NumpyDocString

import physfw as pf
from physfw.model.component import RESULT, NumberedResults, TypedComponent, specs
from physfw.model.shapes import Shape
from physfw.model.terms import declared

MODULES = pf, pf.terms, pf.shapes, pf.fields, pf.testing
EXPORTED = {
    getattr(module, name): f"{module.__name__}.{name}"
    for module in reversed(MODULES)
    for name in module.__all__
    if inspect.isclass(getattr(module, name)) or inspect.isfunction(getattr(module, name))
}
COMPONENTS = [c for c in EXPORTED if inspect.isclass(c) and issubclass(c, pf.Component)]
COMPONENTS.remove(pf.Component)
# Users get these from the analyses, and never make them.
RETURNED_ONLY = pf.Result, pf.State, pf.System, pf.Event, pf.fields.Field
# What components, shapes and terms offer to the assembler, and not to users.
INTERNAL = {"terms", "port", "moved", "conditions", "planar", "variables", "full_name"}


def returned(function):
    """The classes of physfw that a function's annotation says it returns."""
    kind = inspect.get_annotations(function).get("return")
    return [kind] if inspect.isclass(kind) and kind.__module__.startswith("physfw") else []


def members(cls):
    """Its public methods and properties, with those that it inherits within physfw."""
    for owner in (base for base in cls.__mro__ if base.__module__.startswith("physfw")):
        for name, member in vars(owner).items():
            if name.startswith("_") or (name in INTERNAL and cls is not pf.fields.Layout):
                continue
            for wrapper in ("__func__", "fget", "func"):
                member = getattr(member, wrapper, member)
            if inspect.isfunction(member) and member is not RESULT.fget:
                yield member


RETURNED = {kind for each in EXPORTED if inspect.isfunction(each) for kind in returned(each)}
CLASSES = {*filter(inspect.isclass, EXPORTED), *RETURNED}
METHODS = {member for cls in CLASSES for member in members(cls)}


def each(objects):
    return pytest.mark.parametrize("public", sorted(objects, key=label), ids=label)


def label(public):
    return EXPORTED.get(public, public.__qualname__)


def docstring(public):
    return NumpyDocString(inspect.cleandoc(public.__doc__ or ""))


def entries(public, section):
    """The names in a section, each with the text after its colon."""
    return {
        name.strip("* "): entry.type
        for entry in docstring(public)[section]
        for name in entry.name.split(",")
        if name.strip() != "..."
    }


def arguments(public):
    return {name for name in inspect.signature(public).parameters if name not in ("self", "cls")}


def run_example(public):
    """Run the example as a user would who pastes it, and return its variables."""
    example = doctest.DocTestParser().get_doctest(public.__doc__, {}, label(public), None, 0)
    report = []
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    outcome = runner.run(example, out=report.append, clear_globs=False)
    assert outcome.attempted and not outcome.failed, "".join(report) or "It has no example."
    return example.globs


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)


@each({*EXPORTED, *RETURNED, *METHODS})
def test_it_has_a_summary(public):
    assert docstring(public)["Summary"]


def is_called_by_users(public):
    is_error = inspect.isclass(public) and issubclass(public, Exception)
    return not (is_error or public in RETURNED_ONLY)


@each(filter(is_called_by_users, {*EXPORTED, *METHODS}))
def test_its_documented_parameters_are_the_real_ones(public):
    assert set(entries(public, "Parameters")) == arguments(public)


@each(
    {*EXPORTED, *(p for p in (*RETURNED, *METHODS) if ">>>" in (p.__doc__ or ""))} - {*COMPONENTS}
)
def test_its_example_runs(public):
    run_example(public)


def variants():
    """Components whose results are not those of their examples."""
    m = pf.Model()
    body = m.add(pf.Body("body", 1, (1, 1, 1), (0, 0, 0)))
    m.add(pf.Force("force", 1), m.add(pf.Mass("mass", 1)))
    m.add(pf.Torque("torque", (0, 0, 1)), body)
    m.add(pf.Coil("coil", resistance=1), m.add(pf.Terminal("terminal")))
    m.add(pf.LinearSystem("system", 1, ([[-1]], [[1]], [[1], [2]], [[0], [0]])))
    return m


def unnumbered(name):
    return re.sub(r"\d+", "#", name)


def states_unit(text, unit):
    """Whether the text after a colon gives a unit, or one of those for lines and shafts."""
    either = unit if isinstance(unit, tuple) else [unit]
    return unit in (None, "1") or any(
        re.search(rf"(^| ){re.escape(u)}($|[ ,])", text) for u in either
    )


@each(COMPONENTS)
def test_a_components_example_runs_and_has_the_results_that_are_documented_and_marked(public):
    models = [value for value in run_example(public).values() if isinstance(value, pf.Model)]
    parts = [part for m in (*models, variants()) for part in m._parts()]
    terms = [term for part in parts if part.kind == public.__name__ for term in part.terms]
    real = {n: u for term in terms for n, u in declared(term).items() if not n.startswith("_")}
    if public is pf.ElasticBeam:  # its Notes describe the nodes, each of which is a whole body
        real = {name: unit for name, unit in real.items() if not name.startswith("node")}

    documented = {unnumbered(name): text for name, text in entries(public, "Attributes").items()}
    assert set(documented) == set(map(unnumbered, real))
    assert not [n for n, unit in real.items() if not states_unit(documented[unnumbered(n)], unit)]

    marked = {name for name, member in inspect.getmembers_static(public) if member is RESULT}
    unmarked = {name for name in real if "." not in name} - marked - arguments(public)
    assert issubclass(public, TypedComponent) and marked <= set(real)
    assert all(name[-1].isdigit() for name in unmarked)
    assert issubclass(public, NumberedResults) == bool(unmarked)


FIELDED = [*COMPONENTS, *(c for c in EXPORTED if inspect.isclass(c) and issubclass(c, Shape))]


@each(FIELDED)
def test_its_fields_are_documented_with_their_units(public):
    documented, fields = entries(public, "Parameters"), specs(object.__new__(public))
    units = {name: spec.unit for name, spec in fields.items() if spec.shape != "rotation"}
    assert not [name for name, unit in units.items() if not states_unit(documented[name], unit)]


@pytest.mark.parametrize("module", sorted({c.__module__ for c in FIELDED}))
def test_defaults_are_given_by_keyword_so_that_type_checkers_see_them(module):
    nodes = ast.walk(ast.parse(inspect.getsource(sys.modules[module])))
    calls = [n for n in nodes if isinstance(n, ast.Call) and ast.unparse(n.func) == "field"]
    assert not [ast.unparse(call) for call in calls if len(call.args) > 1]
