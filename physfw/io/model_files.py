"""Model files: Python files with a function `build(**options) -> Model`."""

import importlib
import importlib.util
import inspect
import pkgutil
import sys
import uuid
from functools import partial
from pathlib import Path
from types import ModuleType

from physfw.errors import ModelError, symbols_explained, unknown
from physfw.files import FilePath
from physfw.io.urdf import read_urdf
from physfw.model.model import Model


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
    # As for a script, the files beside it can be imported. Classes need their module listed.
    sys.path.insert(0, folder := str(path.resolve().parent))
    sys.modules[module.__name__] = module
    try:
        exec(code, module.__dict__)
    finally:
        sys.path.remove(folder)
        del sys.modules[module.__name__]
    return module


def load(name_or_path: FilePath, /, **options: object) -> Model:
    """Build a bundled model, a robot from a URDF file, or the model in a model file.

    A model file is run as the program it is.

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
