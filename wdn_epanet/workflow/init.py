"""A first study and catalogue for a model, with limits that a simulation shows it can meet."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from wdn_epanet.epanet.model import Model, read_model
from wdn_epanet.epanet.simulation import Session
from wdn_epanet.epanet.text import with_tokens
from wdn_epanet.epanet.toolkit import EngineError
from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.errors import Fault, InputError
from wdn_epanet.model.network import Network, Scenario
from wdn_epanet.model.tolerances import HEAD_TOLERANCE_M, PLACEHOLDER_M
from wdn_epanet.results.sheets import csv_bytes
from wdn_epanet.study.template import Advice, PressureAdvice, catalogue_text, standard_diameters_m, study_text

USUAL_PRESSURE = {"m": 20, "ft": 80, "psi": 35, "kPa": 200, "bar": 2}
_EASY_VELOCITY_MS = 2.0  # at which the widest size carries the whole demand
_DRAWING_DEFAULTS_M = (0.012, 0.3, 0.3048)  # what EPANET and WNTR give a pipe that is drawn and not yet sized
_HEADROOM = 0.8  # of the pressure that the widest pipes give, so that there is something to choose


@dataclass(frozen=True)
class _Pressures:
    """What EPANET finds over the model's period."""

    lowest_m: Floats  # by node
    served_m: Floats  # the same at the junctions with demand
    emptied: frozenset[int]

    @property
    def merit(self) -> tuple[int, float]:
        """How many customers have a pressure, and the least of those pressures."""
        positive_m = self.served_m[self.served_m > 0]
        return len(positive_m), positive_m.min(initial=np.inf)


def write_template(network: Path, folder: Path | None = None) -> list[Path]:
    """Write a study, a catalogue and perhaps pressures by node, into `folder` or beside the model. Return the paths."""
    model = read_model(network)
    study_path, catalogue_path, nodes_path = _free_paths(network, folder or network.parent)
    advice = _advise(model)
    names = (_reference(network, study_path.parent), catalogue_path.name, nodes_path.name)
    texts = {
        study_path: study_text(model.network, advice, *names),
        catalogue_path: catalogue_text(model.network, advice.diameters_m),
    }
    if advice.pressures.by_node:
        columns = ["node", f"min_pressure_{model.network.units.pressure}"]
        texts[nodes_path] = csv_bytes(pd.DataFrame(advice.pressures.by_node.items(), columns=columns)).decode()
    written = []
    try:
        study_path.parent.mkdir(parents=True, exist_ok=True)
        for path, text in texts.items():
            with path.open("x", encoding="utf-8", newline="") as file:
                written.append(path)
                file.write(text)
    except (OSError, UnicodeEncodeError) as error:
        for path in written:
            path.unlink()
        if isinstance(error, UnicodeEncodeError):
            cause = "Its path is not text in this system's encoding, so a study file cannot name it"
            raise InputError([Fault(str(network), "", cause, "Rename it")]) from None
        cause = f"The starting files cannot be written ({error.strerror})"
        raise InputError([Fault(str(study_path.parent), "", cause, "Choose another folder")]) from None
    return written


def _free_paths(network: Path, folder: Path) -> list[Path]:
    for prefix in ("", f"{network.stem}-"):
        paths = [folder / f"{prefix}{name}" for name in ("study.toml", "catalogue.csv", "pressures.csv")]
        if not any(path.exists() for path in paths):
            return paths
    taken = next(path for path in paths if path.exists())
    remedy = "Move it, or choose another folder"
    raise InputError([Fault(str(taken), "", "The file exists, and is not overwritten", remedy)])


def _reference(network: Path, folder: Path) -> str:
    network = network.parent.resolve() / network.name
    folder = folder.resolve()
    return (network.relative_to(folder) if network.is_relative_to(folder) else network).as_posix()


def _advise(model: Model) -> Advice:
    network = model.network
    to_lay = _placeholders(network)
    is_open = model.conditions(Scenario()).is_open
    is_built = network.is_pipe & ~to_lay
    as_it_is = _pressures(model, network.diameter_m)
    delivers = as_it_is is not None and bool((as_it_is.served_m > model.required_pressure_m).all())
    is_working = delivers and not (to_lay & is_open).any()
    built_m = network.diameter_m[is_built] if is_built.any() else np.array([0.1])
    widest_m = built_m.max() if is_working else max(built_m.max(), _diameter_for_all_demand_m(model))
    diameters_m = standard_diameters_m(network, min(built_m.min(), 0.1), widest_m)

    trial = as_it_is if is_working else _best_widening(model, diameters_m, as_it_is, to_lay)
    lowest_m = trial.lowest_m if trial else np.full(network.node_count, np.inf)
    is_undelivered = (network.base_demand_m3s > 0) & (lowest_m < model.required_pressure_m) & model.pressure_driven
    if trial is not as_it_is:
        lowest_m = np.minimum(lowest_m, _HEADROOM * lowest_m)
    return Advice(
        diameters_m=diameters_m,
        pressures=_pressure_advice(network, lowest_m),
        is_new=not is_built.any(),
        is_working=is_working,
        to_lay=tuple(network.link_ids[link] for link in np.flatnonzero(to_lay & is_open)),
        candidates=tuple(network.link_ids[link] for link in np.flatnonzero(to_lay & ~is_open)),
        undelivered=tuple(network.node_ids[node] for node in np.flatnonzero(is_undelivered)),
    )


def _placeholders(network: Network) -> Bools:
    """Return the pipes whose diameter only holds a place: all, if all have the one that they were drawn with."""
    bores_m = np.unique(network.diameter_m[network.is_pipe])
    if len(bores_m) == 1 and np.isclose(bores_m[0], _DRAWING_DEFAULTS_M).any():
        return network.is_pipe
    return network.is_pipe & (network.diameter_m < PLACEHOLDER_M)


def _diameter_for_all_demand_m(model: Model) -> float:
    hours = range(0, min(model.network.duration_s, 7 * 86400) + 1, 3600)
    peak_m3s = max(np.abs(model.conditions(Scenario(time_s)).demand_m3s).sum() for time_s in hours)
    return math.sqrt(4 * peak_m3s / (math.pi * _EASY_VELOCITY_MS))


def _best_widening(model: Model, diameters_m: Floats, as_it_is: _Pressures | None, to_lay: Bools) -> _Pressures | None:
    """Return the trial with the most pressure, of designs that widen every thinner pipe to one size.

    The widest is not always the best, as wide pipes can drain a tank.
    """
    network = model.network
    least_m = np.where(to_lay, 0.0, network.diameter_m)
    trials = [_pressures(model, np.maximum(least_m, size_m)) for size_m in diameters_m[::-3]]
    may_empty = as_it_is.emptied if as_it_is else frozenset()
    usable = (trial for trial in trials if trial and trial.emptied <= may_empty)
    return max(usable, key=lambda trial: trial.merit, default=None if to_lay.any() else as_it_is)


def _pressures(model: Model, diameter_m: Floats) -> _Pressures | None:
    """Return None if EPANET cannot solve the model with these pipes."""
    network = model.network
    text = model.text
    lines = {}
    for row in text.rows("PIPES"):
        link = network.link_index[row.tokens[0]]
        if diameter_m[link] != network.diameter_m[link]:
            lines[row.at] = with_tokens(text.lines[row.at], {4: f"{diameter_m[link] / network.units.diameter_m:g}"})
    try:
        with Session(text.edited(lines)) as session:
            heads_m = [np.where(run.converged, run.head_m.min(axis=0), np.nan) for run in session.blocks()]
    except EngineError:
        return None
    lowest_m = np.min(heads_m, axis=0)[session.places(network.node_ids, ())[0]] - network.elevation_m
    if np.isnan(lowest_m).any():
        return None
    return _Pressures(
        lowest_m,
        lowest_m[network.is_customer],
        frozenset(node for node, tank in network.tanks.items() if lowest_m[node] < tank.min_level_m + HEAD_TOLERANCE_M),
    )


def _pressure_advice(network: Network, lowest_m: Floats) -> PressureAdvice:
    """Ask for the usual pressure, and of junctions that cannot have it for what they can. A tap always needs some."""
    unit_m = network.units.pressure_m
    usual = USUAL_PRESSURE[network.units.pressure]
    step = 10.0 ** math.floor(math.log10(1 / unit_m))  # a round figure of up to a metre
    steps = np.where((lowest_m > 0) & (lowest_m < step * unit_m), step / 10, step)
    has = np.round(np.floor(lowest_m / unit_m / steps) * steps, 6)
    is_tap = network.is_customer
    names = np.array(network.node_ids, dtype=object)
    is_unserved = is_tap & (has <= 0)
    is_short = is_tap & ~is_unserved & (has < usual)
    least = has[is_short].min() if 2 * is_short.sum() > is_tap.sum() else usual
    is_listed = (is_short & (has < least)) | (~is_tap & ~network.is_source & (has < 0))
    by_node = dict(zip(names[is_listed], has[is_listed].tolist(), strict=True))
    return PressureAdvice(usual, least, by_node, tuple(names[is_unserved]))
