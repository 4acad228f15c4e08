"""Model files: Python files with a function `build(**options) -> Model`."""

import importlib
import importlib.util
import inspect
import pkgutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType

from physfw.errors import ModelError, symbols_explained, unknown
from physfw.files import FilePath
from physfw.io.urdf import read_urdf
from physfw.model.model import Model

_imported_from: dict[str, Path] = {}  # the folder of each module that lay beside a model file


def bundled() -> list[str]:
    """The names of the models that ship with physfw."""
    package = importlib.import_module("physfw.models")
    return sorted(
        m.name for m in pkgutil.iter_modules(package.__path__) if not m.ispkg and m.name != "data"
    )


def model_file(name_or_path: FilePath) -> ModuleType:
    """Import a bundled model's file, or run the user's. A URDF file is built by `read_urdf`."""
    if name_or_path in bundled():
        return importlib.import_module(f"physfw.models.{name_or_path}")
    path = Path(name_or_path)
    if not path.is_file():
        raise ModelError(unknown("file or bundled model", str(name_or_path), bundled()))
    module = ModuleType(f"physfw_model_{uuid.uuid4().hex}")
    module.__file__ = str(path)
    if path.suffix.lower() in (".urdf", ".xacro", ".xml"):
        vars(module)["build"] = partial(read_urdf, path)
        return module
    source = path.read_bytes()
    if source[:2] in (b"\xff\xfe", b"\xfe\xff"):  # as Windows PowerShell redirects write it
        source = source.decode("utf-16").encode()
    try:
        code = compile(importlib.util.decode_source(source), str(path), "exec")
    except (SyntaxError, ValueError) as error:
        raise ModelError(f"{path} is not valid Python in UTF-8: {error}. Correct it.") from None
    with _as_a_script(module, path.resolve().parent):
        exec(code, module.__dict__)
    return module


@contextmanager
def _as_a_script(module: ModuleType, folder: Path) -> Iterator[None]:
    """List a module, as its classes need, and let it import the files beside it."""
    # Python imports a name once, so this model would be given another model's file of that name.
    for name, other in list(_imported_from.items()):
        if other != folder and PathFinder.find_spec(name, [str(folder)]):
            del _imported_from[name]
            for listed in [key for key in sys.modules if key.partition(".")[0] == name]:
                del sys.modules[listed]
    before = set(sys.modules)
    sys.path.insert(0, str(folder))
    sys.modules[module.__name__] = module
    try:
        yield
    finally:
        del sys.modules[module.__name__]
        new = [name for name in sys.modules.keys() - before if "." not in name]
        _imported_from.update({name: folder for name in new if _is_in(sys.modules[name], folder)})
        sys.path.remove(str(folder))


def _is_in(module: ModuleType, folder: Path) -> bool:
    """Whether a module is a file in this folder, or a package there."""
    places = getattr(module, "__path__", None) or [getattr(module, "__file__", None) or ""]
    return any(Path(place).parent == folder for place in places)


def load(name_or_path: FilePath, /, **options: object) -> Model:
    """Build a bundled model, a robot from a URDF file, or the model in a model file.

    A model file is run as the program it is, and may import the files beside it.

    Parameters
    ----------
    name_or_path : str or Path
        The name of a bundled model, or a file.
    **options
        They go to the model's `build`, or to `read_urdf`.

    Returns
    -------
    Model

    Examples
    --------
    >>> import physfw as pf
    >>> washer = pf.load("washer")
    >>> washer["basket"]
    <Inertia 'basket'>
    """
    build = getattr(model_file(name_or_path), "build", None)
    if not callable(build):
        raise ModelError(f"{name_or_path} has no function build(); add one that returns a Model.")
    signature = inspect.signature(build)
    try:
        signature.bind(**options)
    except TypeError as error:
        wrong = [
            unknown("option", o, signature.parameters)
            for o in options
            if o not in signature.parameters
        ]
        raise ModelError(*wrong or [f"{name_or_path}: build() is {error}."]) from None
    with symbols_explained():
        model = build(**options)
    if not isinstance(model, Model):
        raise ModelError(f"{name_or_path}: build() returned {model!r}; end it with `return m`.")
    return model
