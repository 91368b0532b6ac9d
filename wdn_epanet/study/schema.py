"""The study: a network, a catalogue, and what the design must meet."""

import hashlib
import json
import os
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import AfterValidator, Field, PrivateAttr, ValidationError

from wdn_epanet.model.errors import Fault, InputError
from wdn_epanet.study import blocks
from wdn_epanet.study import fields as f
from wdn_epanet.study.blocks import Block, Limits
from wdn_epanet.study.editing import plain, set_dotted, without_refused
from wdn_epanet.study.fields import POSITIVE, FrozenMap, at_most
from wdn_epanet.study.sources import File, locate
from wdn_epanet.study.toml_file import read_toml
from wdn_epanet.study.validation import faults_of

__all__ = ["Limits", "Study", "StudyError"]

if TYPE_CHECKING:
    _ThesisValues = Mapping[str, Any]
else:  # checked as a block, and kept as a mapping of the keys that were given
    _ThesisValues = Annotated[
        blocks.Thesis, AfterValidator(lambda block: FrozenMap(block.model_dump(exclude_none=True)))
    ]


class StudyError(InputError):
    """Faults in a study's own keys. `remainder` is the study without those keys, if that is still a study."""

    remainder: "Study | None" = None


class Study(Block):
    """What to design. It has the keys of the study file, and takes dicts for that file's blocks.

    `network` is a path or a WNTR model, and a table is a path or a DataFrame. Models and DataFrames are copied.
    """

    network: f.NetworkSource
    catalogue: f.TableSource | None = None
    sizing: Literal["split", "single"] = "split"
    limits: Limits = Limits()
    pipes: f.Many[blocks.PipesBlock] = ()
    growth: f.Many[blocks.Growth] = ()
    loads: f.Many[blocks.NamedLoad] = ()
    fires: f.Many[blocks.Fires] = ()
    outages: f.Many[blocks.Outages] = ()
    pumps: f.Many[blocks.PumpBlock] = ()
    tanks: f.Many[blocks.TankBlock] = ()
    valves: f.Many[blocks.ValveBlock] = ()
    economics: blocks.Economics | None = None
    stages: f.Many[blocks.StageBlock] = ()
    budget: f.Amount | None = None  # of capital
    whole_period: bool = False
    tanks_recover: bool = False

    demand_multiplier: Annotated[f.Number, POSITIVE] = 1.0
    price_multiplier: Annotated[f.Number, POSITIVE] = 1.0
    contingency: f.Allowance = 0.0  # on the capital, in the bill alone
    source_heads: f.ByName[f.Length] = FrozenMap()

    method: Literal["default", "thesis"] = "default"
    gap: Annotated[f.Number, at_most(100)] = 0.5  # percent
    time_limit: Annotated[f.Number, POSITIVE] = 60.0  # seconds
    seed: Annotated[int, Field(ge=0)] = 0
    thesis: _ThesisValues = FrozenMap()
    max_new_tanks: Annotated[int, Field(ge=0)] | None = None
    max_new_valves: Annotated[int, Field(ge=0)] | None = None
    title: str = ""
    currency: str = ""
    crs: f.Crs = ""  # of the model's coordinates

    _file: Path | None = PrivateAttr(None)

    if TYPE_CHECKING:  # or a type checker would ask for the types that are stored, not those that are accepted

        def __init__(self, **values: Any) -> None: ...

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Study":
        """Read a study file. The network and tables that it names are read when it is designed."""
        file = File(Path(path).absolute())
        return cls._build(read_toml(file), file.path)

    @property
    def file_name(self) -> str:
        """The name of the study file, or "" for a study made in Python."""
        return self._file.name if self._file else ""

    def with_values(self, values: Mapping[str, object]) -> "Study":
        """Return a study with other values, as in {"limits.min_pressure": 25, "loads.peak.multiplier": 1.2}.

        A block is picked by its name, its id or its number from 1. A relative path is looked for beside the study
        file, then in the current folder.
        """
        changed = plain(self)
        faults = []
        for key, value in values.items():
            try:
                set_dotted(changed, Study, key, self._found(value) if key.split(".")[-1] in f.PATH_KEYS else value)
            except ValueError as error:
                faults.append(Fault("", key, *error.args))
        return self._build(changed, self._file, tuple(faults))

    def input_paths(self) -> tuple[Path, ...]:
        """Return every file that the study reads, its own included."""
        paths = [self._file] if self._file else []
        plain(self, lambda value: paths.append(value.path) if isinstance(value, File) else None)
        return tuple(dict.fromkeys(paths))

    def fingerprint(self) -> str:
        """Return a hash that changes with any value or any input's content, but not with where the files lie."""
        digest = cache(lambda source: source.digest())
        values = plain(self, lambda value: digest(value) if hasattr(value, "digest") else value)
        return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()

    def portable(self) -> "Study":
        """Return a study that carries the content of its files, for a machine that does not have them."""
        loaded = cache(File.loaded)
        return self._build(plain(self, lambda value: loaded(value) if isinstance(value, File) else value), self._file)

    def _found(self, value: object) -> object:
        if self._file is None or not isinstance(value, str | os.PathLike):
            return value
        beside, here = (locate(str(value), folder) for folder in (self._file.parent, Path()))
        return here if os.path.isfile(here.path) and not os.path.isfile(beside.path) else beside  # noqa: PTH113

    @classmethod
    def _build(cls, values: dict[str, Any], file: Path | None, faults: tuple[Fault, ...] = ()) -> "Study":
        study = None
        refused = None
        while study is None:
            try:
                study = cls.model_validate(values, context=file.parent if file else None)
                study._file = file
            except ValidationError as error:
                if refused is None:
                    refused = faults_of(error, cls, values, file.name if file else "")
                previous = values
                values = without_refused(values, error)
                if values == previous:
                    break
        if study is not None and not faults and not refused:
            return study
        failure = StudyError((*faults, *(refused or ())))
        failure.remainder = study
        raise failure
