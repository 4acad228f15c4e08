"""The file of a saved run: numpy's .npz, with plain arrays and no pickles.

This is a stored format, which docs/saved-runs.md describes. Every later release must read every
`VERSION` that has been written. An array may be added under the same version, if readers can do
without it; any other change needs a new one.
"""

import io
import zipfile
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from physfw import memory
from physfw.arrays import FloatArray
from physfw.errors import ModelError
from physfw.files import FilePath, whole_file

FORMAT, VERSION = "physfw result", 1


class Archive(NamedTuple):
    """The arrays of the file. All but the tables of numbers are given as Python's own types."""

    model: str
    method: str
    steps: int
    stopped: bool
    thinned: bool
    span: list[float]
    t: FloatArray
    names: list[str]
    units: list[str]
    values: FloatArray
    listed: int
    energy: FloatArray
    parameter_names: list[str]
    parameter_units: list[str]
    parameter_values: list[float]
    event_t: list[float]
    event_component: list[str]
    event_kind: list[str]
    temperatures: list[str]
    differences: list[str]
    indeterminate: list[str]
    plot: list[str]


# The type and the shape of each array. Dimensions of one name must agree.
_LAYOUT: dict[str, tuple[type, tuple[int | str, ...]]] = {
    "model": (str, ()),
    "method": (str, ()),
    "steps": (int, ()),
    "stopped": (bool, ()),
    "thinned": (bool, ()),
    "span": (float, (2,)),
    "t": (float, ("times",)),
    "names": (str, ("results",)),
    "units": (str, ("results",)),
    "values": (float, ("results", "times")),
    "listed": (int, ()),
    "energy": (float, (4, "times")),
    "parameter_names": (str, ("parameters",)),
    "parameter_units": (str, ("parameters",)),
    "parameter_values": (float, ("parameters",)),
    "event_t": (float, ("events",)),
    "event_component": (str, ("events",)),
    "event_kind": (str, ("events",)),
    "temperatures": (str, ("temperatures",)),
    "differences": (str, ("differences",)),
    "indeterminate": (str, ("indeterminate",)),
    "plot": (str, ("plotted",)),
}


def write_archive(path: FilePath, archive: Archive) -> None:
    """Write the file whole, or leave an older one as it is."""
    arrays: dict[str, NDArray[np.generic]] = {
        name: np.asarray(x, _LAYOUT[name][0]) for name, x in archive._asdict().items()
    }
    with whole_file(path) as draft, draft.open("wb") as file:
        np.savez(file, format=FORMAT, version=VERSION, **arrays)  # type: ignore[arg-type]


def read_archive(path: FilePath) -> Archive:
    """Read and check a file."""
    try:
        file = open(path, "rb")  # noqa: SIM115  # apart, as zipfile raises OSError too
    except OSError as error:
        raise ModelError(f"Cannot read {path}: {error.strerror}.") from None
    try:
        with file, zipfile.ZipFile(file) as members:
            return _checked(path, members)
    except ModelError:
        raise
    except Exception as error:  # zipfile and numpy raise many unrelated types
        raise ModelError(
            f"{path} is damaged, or is not a file that result.save has written ({error}). "
            "Copy it again in binary mode, or repeat the run."
        ) from None


def _checked(path: FilePath, members: zipfile.ZipFile) -> Archive:
    memory.afford(sum(each.file_size for each in members.infolist()), 2, f"bytes in {path}")
    if _array(members, "format", str, ()) != FORMAT:
        raise ValueError("it is in another format")
    version = int(_array(members, "version", int, ()))
    if version > VERSION:
        raise ModelError(
            f"{path} was written by a newer physfw, in version {version} of the format. This "
            f"release reads up to version {VERSION}; upgrade it."
        )
    if version < 1:
        raise ValueError(f"there is no version {version}")
    sizes: dict[str, int] = {}
    arrays = {name: _array(members, name, *layout, sizes) for name, layout in _LAYOUT.items()}
    tables = ("t", "values", "energy")
    archive = Archive._make(x if name in tables else x.tolist() for name, x in arrays.items())
    times = np.r_[archive.span[0], archive.t]
    if not (np.isfinite([*archive.span, times[-1]]).all() and (np.diff(times) >= 0).all()):
        raise ValueError("its times do not rise")
    if not 0 <= archive.listed <= len(set(archive.names)) == len(archive.names):
        raise ValueError("its names are inconsistent")
    return archive


def _array(
    members: zipfile.ZipFile,
    name: str,
    kind: type,
    shape: tuple[int | str, ...],
    sizes: dict[str, int] | None = None,
) -> NDArray[np.float64]:
    """One array, whose named dimensions are compared with `sizes`, or noted there."""
    if f"{name}.npy" not in members.namelist():
        raise ValueError(f"it has no array {name!r}")
    # Read to its end first, since only then is its checksum compared.
    array = np.lib.format.read_array(io.BytesIO(members.read(f"{name}.npy")), allow_pickle=False)
    sizes = {} if sizes is None else sizes
    pairs = zip(shape, array.shape, strict=False)
    wanted = tuple(n if isinstance(n, int) else sizes.setdefault(n, found) for n, found in pairs)
    is_kind = array.dtype.kind == np.dtype(kind).kind and array.itemsize
    if not (is_kind and array.ndim == len(shape) and array.shape == wanted):
        raise ValueError(f"its array {name!r} has the wrong type or shape")
    return cast(NDArray[np.float64], array.astype(kind, copy=False))
