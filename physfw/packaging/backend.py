"""The build backend: that of setuptools, which also puts the translated loop into a wheel.

It is loaded as a file of its own, before anything that physfw imports is installed. An editable
installation gets no translation, and needs nothing but setuptools to build.
"""

import os
import subprocess
import sys
import tomllib
from importlib.util import find_spec
from pathlib import Path

from setuptools import build_meta
from setuptools.command.build_py import build_py

# LLVM reads the bitcode of older versions, and not of newer. So a wheel is made with the oldest
# that physfw allows, LLVM 20, wherever that has wheels. These are the last releases that use it.
_HAS_WHEELS = "python_version < '3.15' and platform_machine != 'ARM64'"  # the latter is Windows'
OLDEST_LLVM = [f"llvmlite<0.48; {_HAS_WHEELS}", f"numba<0.66; {_HAS_WHEELS}"]

_PREBUILD = """
from physfw.runtime import build
from physfw.simulation import tableaus
build.prebuild()
tableaus.prebuild()
"""

build_editable = build_meta.build_editable
build_sdist = build_meta.build_sdist
build_wheel = build_meta.build_wheel
prepare_metadata_for_build_editable = build_meta.prepare_metadata_for_build_editable
prepare_metadata_for_build_wheel = build_meta.prepare_metadata_for_build_wheel


def get_requires_for_build_wheel(config_settings: object = None) -> list[str]:
    """What translating takes: all that physfw depends on, as it is imported."""
    project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
    return [*project["dependencies"], *OLDEST_LLVM]


class BuildPy(build_py):
    """Copies the package for a wheel, and then lets that copy prebuild what its first run needs."""

    def run(self) -> None:
        super().run()
        if self.editable_mode:
            return
        if not find_spec("numba"):  # as in a build without isolation, into an empty environment
            self.warn("numba is not installed, so the first run will translate the solver.")
            return
        paths = filter(None, [os.path.abspath(self.build_lib), os.environ.get("PYTHONPATH")])
        settings = {"PYTHONPATH": os.pathsep.join(paths), "PYTHONDONTWRITEBYTECODE": "1"}
        subprocess.run(
            [sys.executable, "-P", "-c", _PREBUILD], env=os.environ | settings, check=True
        )
