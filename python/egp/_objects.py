"""egp's objects in Python. `egp doc NAME` explains each property and method, since scripts have them too."""

from __future__ import annotations

import base64
import tempfile
from collections.abc import Callable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Protocol, cast

import numpy as np
from ase import Atoms
from numpy.typing import NDArray

from ._atoms import from_structure
from ._native import Handle

Array = NDArray[np.float64]


class Evaluator(Protocol):
    """What an object needs of the session that it came from."""

    def evaluate(self, code: str, /, **variables: object) -> Any: ...

    def call(self, function: str, /, *args: object, **options: object) -> Any: ...


class Object:
    """A value that has no form of its own in Python, such as a kernel. It can be given to any session."""

    def __init__(self, handle: Handle, session: Evaluator) -> None:
        self._handle = handle
        self._session = session

    def get(self, name: str) -> Any:
        """A property, such as `kernel.get("params")`."""
        if not name.isidentifier():
            raise ValueError(f"{name!r} cannot be the name of a property")
        return self._session.evaluate(f"own.{name}", own=self._handle)

    def call(self, method: str, /, *args: object, **options: object) -> Any:
        """A method, such as `kernel.call("gram", x)`."""
        return self._session.call(method, self._handle, *args, **options)

    def __repr__(self) -> str:
        return str(self._handle)

    def __deepcopy__(self, _: object) -> Object:
        # Objects are immutable.
        return self


class Dataset(Object):
    """Points or structures, with their targets."""

    @property
    def x(self) -> Array:
        return cast(Array, self.get("x"))

    @property
    def y(self) -> Array:
        return cast(Array, self.get("y"))

    @property
    def species(self) -> list[str]:
        return cast("list[str]", self.get("species"))

    def __len__(self) -> int:
        return cast(int, self.get("len"))

    def subset(self, indices: object, *, seed: int | None = None) -> Dataset:
        """The points with these indices, or a random choice of a count or of a share."""
        return cast(Dataset, self.call("subset", indices, seed=seed))

    def split(self, test: object = 0.2, *, seed: int | None = None) -> tuple[Dataset, Dataset]:
        """The points to train on, and those to test on."""
        parts = self.call("split", test=test, seed=seed)
        return parts["train"], parts["test"]

    def join(self, more: Dataset) -> Dataset:
        return cast(Dataset, self.call("join", more))

    def to_atoms(self) -> list[Atoms]:
        """The structures, without their targets."""
        code = "let found = []; for index in 0..own.len { found.push(own.structure(index)); } found"
        return [from_structure(structure) for structure in self._session.evaluate(code, own=self._handle)]


class Interval(NamedTuple):
    low: Array
    high: Array


class Prediction(Object):
    """Each array has a row for each point, and is computed when it is first asked for."""

    @property
    def mean(self) -> Array:
        return cast(Array, self.get("mean"))

    @property
    def sd(self) -> Array:
        """The posterior's standard deviation of the noise-free field."""
        return cast(Array, self.get("sd"))

    @property
    def variance(self) -> Array:
        return cast(Array, self.get("variance"))

    @property
    def cov(self) -> Array:
        """The joint covariance of all points."""
        return cast(Array, self.get("cov"))

    @property
    def error(self) -> Array:
        """Half the width of a new observation's 68.3% interval, calibrated if the posterior is."""
        return cast(Array, self.get("error"))

    @property
    def novelty(self) -> Array:
        """For each point a number from 0 to 1, which is near 1 if the point is unlike the training data."""
        return cast(Array, self.get("novelty"))

    @property
    def atom_novelty(self) -> Array:
        """For each atom, the length of the error to expect in its force."""
        return cast(Array, self.get("atom_novelty"))

    def interval(self, level: float = 0.95) -> Interval:
        """The central interval that holds a new observation with this probability."""
        ends = self.call("interval", level)
        return Interval(ends["low"], ends["high"])

    def __len__(self) -> int:
        return cast(int, self.get("len"))


class Posterior(Object):
    """A fitted model. It can be pickled."""

    def predict(self, x: object, of: str | None = None, *, part: int | None = None) -> Prediction:
        """The field, or a quantity of it such as "forces", at a data set, an array of rows, or ASE's Atoms."""
        return cast(Prediction, self.call("predict", x, of=of, part=part))

    def sample(self, x: object, count: int = 1, of: str | None = None, *, seed: int | None = None) -> Array:
        """Draws of the field, with the axes draw, point and output."""
        return np.array(self.call("sample", x, count=count, of=of, seed=seed))

    def update(self, *data: Dataset | list[Dataset]) -> Posterior:
        """The posterior with more data sets, at the same parameters."""
        sets = [one for item in data for one in (item if isinstance(item, list) else [item])]
        return cast(Posterior, self.call("update", sets))

    def suggest(self, pool: object, count: int, of: str | None = None) -> list[int]:
        """The indices of the points of the pool that are most worth computing next."""
        return cast("list[int]", self.call("suggest", pool, count, of=of))

    def save(self, path: str | PathLike[str], *, only: str | None = None) -> None:
        """With `only="mean"`, the file is small and gives no error bars."""
        self.call("save", path, only=only)

    @property
    def params(self) -> dict[str, Any]:
        return cast("dict[str, Any]", self.get("params"))

    @property
    def info(self) -> dict[str, Any]:
        return cast("dict[str, Any]", self.get("info"))

    @property
    def plan(self) -> dict[str, Any]:
        """What the fit chose, such as its method and the `kind` of model."""
        return cast("dict[str, Any]", self.get("plan"))

    @property
    def data(self) -> Dataset | list[Dataset]:
        return cast("Dataset | list[Dataset]", self.get("data"))

    # This gives the session that opens a pickled posterior. The module that defines sessions sets it.
    _shared_session: ClassVar[Callable[[], Evaluator]]

    def __getstate__(self) -> bytes:
        with tempfile.TemporaryDirectory() as folder:
            self.save(Path(folder, "model.egp"))
            return Path(folder, "model.egp").read_bytes()

    def __setstate__(self, state: bytes) -> None:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "model.egp").write_bytes(state)
            self.__dict__ = Posterior._shared_session().call("load", Path(folder, "model.egp")).__dict__


class Table(Object):
    """`table[name]` is a column, `len(table)` counts the rows, and `dict(table)` has all columns."""

    def keys(self) -> list[str]:
        return cast("list[str]", self.get("names"))

    def __getitem__(self, name: str) -> Any:
        if name not in self.keys():
            raise KeyError(name)
        return self._session.evaluate("own[name]", own=self._handle, name=name)

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __len__(self) -> int:
        return cast(int, self.get("len"))

    def to_pandas(self) -> Any:
        import pandas

        return pandas.DataFrame({name: list(column) for name, column in dict(self).items()})

    def save(self, path: str | PathLike[str]) -> None:
        """Writes CSV, Parquet, Arrow, Markdown or LaTeX, by the file's ending."""
        self.call("save", path)

    def _repr_html_(self) -> str:
        return _content(self._handle)


class Figure(Object):
    """It shows in a notebook. `+` overlays two figures."""

    def save(self, path: str | PathLike[str], **size: float | str) -> None:
        """Writes PNG, SVG or PDF, by the file's ending. The options are `width`, `height` and `font_size`."""
        self.call("save", path, **size)

    def png(self) -> bytes:
        return base64.b64decode(_content(self._handle))

    def __add__(self, top: Figure) -> Figure:
        return cast(Figure, self._session.evaluate("own + top", own=self._handle, top=top))

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        png = self.png()
        # The header has the width, and the image has two pixels for each one on the page.
        return png, {"width": int.from_bytes(png[16:20], "big") // 2}


def _content(handle: Handle) -> str:
    return cast("tuple[str, str]", handle.media())[1]


CLASSES: Mapping[str | None, type[Object]] = {
    "data": Dataset,
    "figure": Figure,
    "posterior": Posterior,
    "prediction": Prediction,
    "table": Table,
}
