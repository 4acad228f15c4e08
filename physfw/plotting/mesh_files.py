"""Reading the files of meshes, with trimesh. One that cannot be read is left out of the drawing."""

import codecs
import io
import warnings
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from physfw.arrays import FloatArray, IntArray
from physfw.errors import listed

if TYPE_CHECKING:
    from trimesh import Trimesh

FORMATS = ("stl", "obj", "dae", "ply", "glb", "gltf")
LARGEST_FILE = 200  # MB: some millions of triangles, which is more than a browser's page holds

Color: TypeAlias = tuple[float, float, float, float]  # red, green, blue and opacity, from 0 to 1


class Triangles(NamedTuple):
    """Vertices of shape (n, 3), and for each face the indices of three of them.

    Without faces, the vertices are those of a curve. `style` is that of a `Solid`.
    """

    style: str
    vertices: FloatArray
    faces: IntArray
    color: Color | None = None


class MeshFiles:
    """Reads each file once, and remembers what was wrong with those that it could not read."""

    def __init__(self) -> None:
        self._read: dict[str, list[Triangles]] = {}
        self._faults: dict[str, list[str]] = defaultdict(list)

    def __getitem__(self, path: str) -> list[Triangles]:
        """The parts of a file, each of one colour. There are none if it cannot be read."""
        if path not in self._read:
            try:
                self._read[path] = _read(Path(path))
            except _Unreadable as fault:
                self._read[path] = []
                self._faults[str(fault)].append(path)
        return self._read[path]

    def warn(self) -> None:
        """Name all files that could not be read, in one warning."""
        if self._faults:
            faults = "; ".join(f"{listed(paths)} ({why})" for why, paths in self._faults.items())
            warnings.warn(f"The animation leaves out the meshes {faults}.", stacklevel=7)


class _Unreadable(Exception):
    """Says why a file gives no triangles."""


def _read(path: Path) -> list[Triangles]:
    kind = path.suffix[1:].lower()
    try:
        if not path.is_file():  # nor is an address, so nothing is fetched
            raise _Unreadable("no such file")
        if kind not in FORMATS:
            raise _Unreadable(f"convert to one of {', '.join(FORMATS)}")
        if path.stat().st_size > LARGEST_FILE * 1e6:
            raise _Unreadable(f"over {LARGEST_FILE} MB; export with fewer triangles")
        parts = _parts(path, kind)
    except _Unreadable:
        raise
    except ImportError:
        raise _Unreadable("install the extra: pip install 'physfw[view]'") from None
    except OSError as error:
        raise _Unreadable(error.strerror or "damaged") from None
    except Exception:  # the readers of a damaged file raise errors of every kind
        parts = []
    if not parts:
        raise _Unreadable("damaged, or without triangles")
    return parts


def _parts(path: Path, kind: str) -> list[Triangles]:
    import trimesh
    from trimesh.resolvers import FilePathResolver

    if kind == "dae":
        import collada  # noqa: F401  # without it, trimesh would call the format unknown

    parts = []
    with warnings.catch_warnings(action="ignore"):  # of degenerate faces and lost textures
        scene = trimesh.load_scene(_contents(path, kind), kind, FilePathResolver(str(path)))
        for node in scene.graph.nodes_geometry:
            placement, name = scene.graph[node]
            mesh = scene.geometry[name]
            if isinstance(mesh, trimesh.Trimesh) and len(mesh.faces):
                # Of these formats, only COLLADA states a unit that may differ from the metre.
                unit = trimesh.units.unit_conversion(str(mesh.units), "m") if kind == "dae" else 1
                vertices = unit * trimesh.transform_points(mesh.vertices, placement)
                parts.append(Triangles("shape", vertices, np.array(mesh.faces), _color(mesh)))
    return parts


def _contents(path: Path, kind: str) -> io.BytesIO:
    """A file's bytes. Text becomes plain UTF-8: after a byte-order mark, trimesh loses a vertex."""
    data = path.read_bytes()
    # A binary STL file has a header of 80 bytes, a count, and 50 bytes for each triangle.
    binary = len(data) == 84 + 50 * int.from_bytes(data[80:84], "little")
    if kind == "obj" or (kind == "stl" and not binary):
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        lines = data.decode("utf-16" if wide else "utf-8-sig", "replace").splitlines()
        data = "\n".join(lines).encode()
    return io.BytesIO(data)


def _color(mesh: "Trimesh") -> Color | None:
    """The colour of its material, or the mean of its texture or of its vertices, if it has any."""
    from trimesh.visual import TextureVisuals

    visual = mesh.visual
    if visual is None or not visual.defined:
        return None
    if not isinstance(visual, TextureVisuals):
        colors = visual.vertex_colors
    elif visual.uv is None or (colors := visual.material.to_color(visual.uv)) is None:
        colors = visual.material.main_color
    red, green, blue, _ = np.reshape(colors, (-1, 4)).mean(axis=0) / 255
    return red, green, blue, 1.0  # exporters disagree on whether 0 or 1 is opaque
