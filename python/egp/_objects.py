"""egp's objects in Python. Each class inherits the members that scripts have, and adds what is special to Python."""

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

from . import _members
from ._atoms import from_structure
from ._native import Handle

Array = NDArray[np.float64]


class Evaluator(Protocol):
    """What an object needs of the session that it came from."""

    def evaluate(self, code: str, /, **variables: object) -> Any: ...

    def call(self, function: str, /, *args: object, **options: object) -> Any: ...

    def _worded(self, code: str, variables: dict[str, object]) -> Any: ...


class Object:
    """One of egp's values. It can be given to any session."""

    def __init__(self, handle: Handle, session: Evaluator) -> None:
        self._handle = handle
        self._session = session

    def get(self, name: str) -> Any:
        """A property, such as `kernel.get("params")`."""
        if not name.isidentifier():
            raise ValueError(f"{name!r} cannot be the name of a property")
        return self._session._worded(f"own.{name}", {"own": self._handle})

    def call(self, method: str, /, *args: object, **options: object) -> Any:
        """A method, such as `kernel.call("gram", x)`."""
        return self._session.call(method, self._handle, *args, **options)

    def _operate(self, code: str, other: object) -> Any:
        return self._session._worded(code, {"own": self._handle, "other": other})

    def __repr__(self) -> str:
        return str(self._handle)

    def __deepcopy__(self, _: object) -> Object:
        # Objects are immutable.
        return self


class Kernel(Object, _members.KernelMembers):
    """Kernels add and multiply, and a number scales one."""

    # NumPy's numbers then leave the product to this class.
    __array_ufunc__ = None

    def __add__(self, other: Kernel) -> Kernel:
        return cast(Kernel, self._operate("own + other", other))

    def __mul__(self, other: Kernel | float) -> Kernel:
        return cast(Kernel, self._operate("own * other", other))

    def __rmul__(self, other: float) -> Kernel:
        return cast(Kernel, self._operate("other * own", other))


class Group(Object, _members.GroupMembers):
    """`a * b` is the product of two groups that commute."""

    def __mul__(self, other: Group) -> Group:
        return cast(Group, self._operate("own * other", other))


class Section(Object, _members.SectionMembers):
    """What takes each point to a fundamental region of a group."""


class Environments(Object, _members.EnvironmentsMembers):
    """How an atom sees its neighbours."""


class Selector(Object, _members.SelectorMembers):
    """A rule that chooses inducing points."""


class Model(Object, _members.ModelMembers):
    """A Gaussian process that has seen no data."""


class SamplePath(Object, _members.SamplePathMembers):
    """One function drawn from a model or a posterior."""


class Chains(Object, _members.ChainsMembers):
    """Draws of a model's parameters."""


class Report(Object, _members.ReportMembers):
    """What `check_kernel` has found."""


class Split(NamedTuple):
    train: Dataset
    test: Dataset


class Dataset(Object, _members.DatasetMembers):
    """Points or structures, with their targets."""

    def __len__(self) -> int:
        return cast(int, self.get("len"))

    def split(self, test: object = 0.2, *, seed: int | None = None) -> Split:
        """The points to train on, and those to test on."""
        parts = self.call("split", test=test, seed=seed)
        return Split(parts["train"], parts["test"])

    def folds(self, count: object, *, shuffle: object = True, seed: object = None) -> list[Split]:
        """The splits of a cross-validation, in which each point is tested once."""
        return [Split(**parts) for parts in self.call("folds", count, shuffle=shuffle, seed=seed)]

    def to_atoms(self) -> list[Atoms]:
        """The structures, without their targets."""
        code = "let found = []; for index in 0..own.len { found.push(own.structure(index)); } found"
        return [from_structure(structure) for structure in self._session.evaluate(code, own=self._handle)]


class Interval(NamedTuple):
    low: Array
    high: Array


class Prediction(Object, _members.PredictionMembers):
    """Each array has a row for each point, and is computed when it is first asked for."""

    def interval(self, level: float = 0.95) -> Interval:
        """The central interval that holds a new observation with this probability."""
        ends = self.call("interval", level)
        return Interval(ends["low"], ends["high"])

    def __len__(self) -> int:
        return cast(int, self.get("len"))


class Posterior(Object, _members.PosteriorMembers):
    """A fitted model. It can be pickled."""

    def predict(self, x: object, of: object = None, *, part: object = None) -> Prediction:
        """The field, or a quantity of it such as "forces", at a data set, an array of rows, or ASE's Atoms."""
        return cast(Prediction, self.call("predict", x, of=of, part=part))

    def forces(self, atoms: Atoms) -> Array:
        """The mean forces in ASE's shape, with a row for each atom, in the model's unit."""
        return self.predict(atoms, "forces").mean.reshape(-1, 3)

    def sample(
        self, x: object, count: int = 1, of: object = None, *, seed: int | None = None, part: object = None
    ) -> Array:
        """Draws of the field, with the axes draw, point and output."""
        return np.array(self.call("sample", x, count=count, of=of, seed=seed, part=part))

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


class Table(Object, _members.TableMembers):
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

    def _repr_html_(self) -> str:
        return _content(self._handle)


class Figure(Object, _members.FigureMembers):
    """It shows in a notebook. `+` overlays two figures."""

    def png(self) -> bytes:
        return base64.b64decode(_content(self._handle))

    def __add__(self, top: Figure) -> Figure:
        return cast(Figure, self._operate("own + other", top))

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        png = self.png()
        # The header has the width, and the image has two pixels for each one on the page.
        return png, {"width": int.from_bytes(png[16:20], "big") // 2}


def _content(handle: Handle) -> str:
    return cast("tuple[str, str]", handle.media())[1]


CLASSES: Mapping[str | None, type[Object]] = {kind: globals()[name] for kind, name in _members.CLASS_NAMES.items()}
