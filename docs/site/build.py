"""Builds the manual as a site: `python docs/site/build.py [FOLDER]`, by default `build/site`.

Sphinx gets a copy of the README and of `docs/`, a page for each example, and the reference. The
navigation is the README's table of pages. Any warning, such as a page that the table lacks or a
link that leads nowhere, fails the build.
"""

import inspect
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping
from functools import cached_property
from importlib import import_module
from pathlib import Path

from sphinx.cmd.build import build_main

import physfw
from physfw.model.component import RESULT

HERE = Path(__file__).resolve().parent
DOCS, ROOT = HERE.parent, HERE.parents[1]

# The pages of the reference. A name of `physfw` goes to the first that lists the start of its
# module's name, and each other public module has a page of its own.
TOPICS = {
    "Models and signals": ["model", "io.model_files", "io.urdf"],
    "Lines and shafts": ["components.nodes", "components.line", "components.drives"],
    "Bodies and joints": ["components.bodies", "components.joints"],
    "Contact and rolling": ["components.contact"],
    "Elastic parts": ["components.beam", "components.shaft", "components.moving_string"],
    "Electricity and magnets": [f"components.{m}" for m in ("electric", "switches", "magnets")],
    "Control and logic": [f"components.{m}" for m in ("control", "filters", "logic", "callback")],
    "Heat": [f"components.{m}" for m in ("heat", "conduction", "enclosure", "view_factors")],
    "Runs and results": ["simulation", "io", "plotting", "errors"],
    "Analyses": ["analysis", "symbolic"],
}
MODULES = ["physfw.shapes", "physfw.terms", "physfw.fields", "physfw.testing"]
# Members of shapes, terms and ports that serve only the assembler.
INTERNAL = {"axes", "conditions", "domain", "full_name", "loose", "moved", "planar", "variables"}


def topic(name: str) -> str:
    """The page of the reference for a name of `physfw`."""
    module = getattr(physfw, name).__module__
    if not module.startswith("physfw."):  # a sympy symbol, such as the time
        return "Models and signals"
    for title, starts in TOPICS.items():
        if module.removeprefix("physfw.").startswith(tuple(starts)):
            return title
    raise SystemExit(f"pf.{name} has no page in the reference. Add {module} to TOPICS.")


def entry(module: str, name: str) -> str:
    """The directive that documents one public name, with the members of a class."""
    value = getattr(import_module(module), name)
    if module != "physfw" and value is getattr(physfw, name, None):
        return f".. py:data:: {name}\n\n   The same as `pf.{name}`.\n"
    if inspect.isfunction(value):
        return f".. autofunction:: {name}\n"
    if not inspect.isclass(value):
        time = ".. py:data:: t\n\n   The time, as a sympy symbol.\n"
        return time if value is physfw.t else ""  # the docstring of its module describes it
    if value.__name__ != name:
        return f".. py:class:: {name}\n\n   Another name for `{value.__name__}`.\n"
    return "\n".join([f".. autoclass:: {name}\n", *member_entries(value)])


def member_entries(cls: type) -> Iterator[str]:
    """The directives for a class's methods and properties, less those of a public base class."""
    bases = [base for base in cls.__mro__[1:] if base.__name__ in physfw.__all__]
    common = {name for base in bases for name in dir(base)}
    if issubclass(cls, Mapping):
        common |= set(dir(Mapping))
    if cls.__module__.startswith("physfw.model."):
        common |= INTERNAL
    for name, member in inspect.getmembers_static(cls):
        # A docstring lists the results, whose markers are there only for type checkers.
        is_property = isinstance(member, (property, cached_property)) and member is not RESULT
        is_method = inspect.isfunction(member) or isinstance(member, (classmethod, staticmethod))
        if (is_property or is_method) and member.__doc__ and name[0] != "_" and name not in common:
            yield f"   .. auto{'property' if is_property else 'method'}:: {name}\n"


def returned_entries(module: str, names: list[str]) -> Iterator[str]:
    """The directives for the classes that these functions return, and that have no public name."""
    values = [getattr(import_module(module), name) for name in names]
    returned = [inspect.signature(f).return_annotation for f in values if inspect.isfunction(f)]
    for cls in dict.fromkeys(filter(inspect.isclass, returned)):
        if cls.__module__.startswith("physfw.") and cls.__name__ not in names + physfw.__all__:
            head = f".. autoclass:: {cls.__module__}.{cls.__name__}()\n"
            yield "\n".join([head, *member_entries(cls)])


def write_reference(folder: Path) -> list[str]:
    """Write the pages of the reference into `folder`, and return their names."""
    public = physfw.__all__
    pages = [(title, "physfw", [n for n in public if topic(n) == title]) for title in TOPICS]
    pages += [(module, module, import_module(module).__all__) for module in MODULES]
    folder.mkdir()
    stems = []
    for title, module, names in pages:
        opening = "currentmodule" if module == "physfw" else "automodule"
        parts = [f"{title}\n{'=' * len(title)}\n", f".. {opening}:: {module}\n"]
        parts += [entry(module, name) for name in sorted(names, key=str.lower)]
        if returned := list(returned_entries(module, names)):
            parts += ["What these return\n-----------------\n", *returned]
        stems.append(re.sub(r"\W+", "-", title.lower()))
        (folder / f"{stems[-1]}.rst").write_text("\n".join(parts), "utf-8")
    return stems


def toctree(pages: list[str], *options: str) -> str:
    return "\n".join(["", "```{toctree}", *options, *pages, "```", ""])


def navigation(readme: str) -> str:
    """A hidden table of contents for each row of the README's table of pages."""
    rows = re.findall(r"^\| (\w[^|]*) \|(.*\.md\).*)\|$", readme.partition("## Manual")[2], re.M)
    trees = []
    for caption, cell in rows:
        links = re.findall(r"\[([^\]]+)\]\(([^)]+)\.md\)", cell)
        pages = [f"{text[0].upper()}{text[1:]} <{page}>" for text, page in links]
        trees.append(toctree(pages, ":hidden:", f":caption: {caption}"))
    return "".join(trees)


def append(page: Path, text: str) -> None:
    page.write_text(page.read_text("utf-8") + text, "utf-8")


def stage(source: Path) -> None:
    """Lay out all that Sphinx reads in the folder `source`."""
    docs = source / "docs"
    shutil.copytree(DOCS, docs, ignore=shutil.ignore_patterns("site", "__pycache__"))
    shutil.copy(ROOT / "LICENSE", source)
    readme = (ROOT / "README.md").read_text("utf-8")
    (source / "index.md").write_text(readme + navigation(readme), "utf-8")

    # conf.py has Sphinx read these as Markdown, so a link to an example leads to its page.
    for example in (docs / "examples").glob("*.py"):
        code = example.read_text("utf-8")
        (picture,) = (docs / "figures" / "examples").glob(f"{example.stem}.*")
        shown = f"![Its result](../figures/examples/{picture.name})"
        example.write_text(f"# {example.name}\n\n```python\n{code}```\n\n{shown}\n", "utf-8")
    append(docs / "gallery.md", toctree(["examples/*"], ":hidden:", ":glob:"))

    pages = [f"reference/{stem}" for stem in write_reference(docs / "reference")]
    append(docs / "reference.md", toctree(pages, ":maxdepth: 1"))


def main(target: Path) -> int:
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch, "source")
        stage(source)
        folders = ["--conf-dir", HERE, "--doctree-dir", Path(scratch, "doctrees"), source, target]
        status = build_main(["--quiet", "--fail-on-warning", *map(str, folders)])
    if status == 0:
        print(f"Open {target / 'index.html'}")
    return status


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]) if sys.argv[1:] else ROOT / "build" / "site"))
