"""What programs may rely on. A line of `saved/surface.txt` may be added, but never changed or removed."""

import dataclasses
import inspect
import json
from pathlib import Path

import pandas as pd
import typer

import wdn_epanet as wdn
from tests.village import EXAMPLES
from wdn_epanet.cli import app
from wdn_epanet.study.validation import block_class

SNAPSHOT = Path(__file__).parent / "saved" / "surface.txt"
RUNS = {
    "pumped": ("two-loop-pumped", {"gap": 50}),
    "thesis": ("two-loop", {"gap": 50, "method": "thesis"}),
}


def arguments(name, function):
    yield name
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        position = f" at {place}" if each.kind is each.POSITIONAL_OR_KEYWORD else ""
        default = "" if each.default is each.empty else f" = {each.default!r}"
        yield f"{name}({each.name}{position}{default})"


def exports():
    for name in wdn.__all__:
        thing = getattr(wdn, name)
        yield from [name] if inspect.isclass(thing) else arguments(name, thing)
        own = [base for base in getattr(thing, "__mro__", ()) if base.__module__.startswith("wdn_epanet")]
        for member in {member for base in own for member in vars(base) if not member.startswith(("_", "model_"))}:
            value = getattr(thing, member)
            yield from arguments(f"{name}.{member}", value) if inspect.isroutine(value) else [f"{name}.{member}"]
        if dataclasses.is_dataclass(thing):
            yield from (f"{name}.{field.name}" for field in dataclasses.fields(thing) if field.name[0] != "_")


def flags():
    group = typer.main.get_command(app)
    for name, command in {"": group, **group.commands}.items():
        yield from (" ".join(["wdn-epanet", *name.split(), flag]) for each in command.params for flag in each.opts)


def study_keys(block, prefix=""):
    for key, field in block.model_fields.items():
        inner = block_class(block, key)
        yield f"study: {prefix}{key}"
        if not inner and isinstance(field.default, str | float | int):
            yield f"study: {prefix}{key} = {field.default!r}"
        yield from study_keys(inner, f"{prefix}{key}.") if inner else ()


def outputs(folder):
    for name, (example, values) in RUNS.items():
        result = wdn.design(wdn.Study.load(EXAMPLES / example / "study.toml").with_values(values), workers=1)
        result.save(folder / name)
        yield from (f"{name} phase: {phase}" for phase in result.phases.phase)
        for key, value in json.loads((folder / name / "result.json").read_bytes()).items():
            inner = value[0] if isinstance(value, list) and value else value
            has_keys = isinstance(inner, dict) and key not in ("digests", "design")  # whose keys depend on the study
            yield f"result.json: {key}"
            yield from (f"result.json: {key}.{part}" for part in inner) if has_keys else ()
    wdn.sweep(EXAMPLES / "two-loop" / "study.toml", {"gap": [50]}, out=folder / "sweep", workers=1, progress=False)
    for path in (*folder.glob("*/[!.]*.*"), *folder.glob("*/loads/*"), *folder.glob("sweep/*/case.json")):
        yield f"file: {path.relative_to(folder).as_posix()}"
        yield from (f"{path.name}: {column}" for column in pd.read_csv(path)) if path.suffix == ".csv" else ()


def surface(folder):
    return {*exports(), *flags(), *study_keys(wdn.Study), *outputs(folder)}


def test_the_public_surface_is_the_recorded_one(tmp_path):
    recorded, now = set(SNAPSHOT.read_text(encoding="utf-8").splitlines()), surface(tmp_path)
    assert sorted(recorded - now) == [], "Programs that use these would break"
    assert sorted(now - recorded) == [], "Add these to the snapshot, if they are meant to be kept for good"
