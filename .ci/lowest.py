"""Print pip constraints that hold each requirement in pyproject.toml at its lower bound."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))[
    "project"
]
extras = [line for lines in project["optional-dependencies"].values() for line in lines]
for requirement in project["dependencies"] + extras:
    if found := re.match(r"([\w.-]+)[^;]*>=\s*([\w.]+)", requirement):
        print(f"{found[1]}=={found[2]}")
    elif requirement in project["dependencies"]:
        raise SystemExit(f"Give {requirement!r} a lower bound in pyproject.toml.")
