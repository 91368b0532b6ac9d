"""To and from WNTR's models. WNTR is imported only when it is called for, as that takes seconds."""

import re
import tempfile
import warnings
from copy import deepcopy
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wdn_epanet.epanet.parse import clean
from wdn_epanet.epanet.parse.copy import CleanedCopy
from wdn_epanet.epanet.parse.links import has_leakage
from wdn_epanet.epanet.text import InpText, quoted
from wdn_epanet.model.errors import Fault, InputError

if TYPE_CHECKING:
    from wntr.network import WaterNetworkModel

WNTR_MODEL = "the WNTR model"
_FACTORS_A_LINE = 6
_BREAKS_A_LINE = re.compile(r'[ \t\r\n;]|^["\[]|^$')


def load_copy(copy: CleanedCopy, *, whole: bool) -> "WaterNetworkModel":
    from wntr.epanet.io import InpFile

    with tempfile.TemporaryDirectory(prefix="wdn-") as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of unused curves, and of roughness whenever the formula is set
        path = Path(folder, "cleaned.inp")
        path.write_text(copy.text(whole=whole), encoding="utf-8")
        model = InpFile().read(str(path))
    model.name = None
    return model


def to_wntr(text: InpText) -> "WaterNetworkModel":
    """Return a file as a WNTR model, with a warning about anything that WNTR cannot hold."""
    content = clean(text)
    copy = CleanedCopy(content)
    model = load_copy(copy, whole=True)
    model.title = [content.text.lines[row.at].strip() for row in content.text.rows("TITLE")]
    for name, point in content.coordinates.items():
        model.get_node(copy.id_of(name)).coordinates = point
    for name, points in content.vertices.items():
        model.get_link(copy.id_of(name)).vertices = points
    for kind, find in (("NODE", model.get_node), ("LINK", model.get_link)):
        for name, tag in content.tags[kind].items():
            find(copy.id_of(name)).tag = "_".join(tag.split())
    if lost := copy.lost + ["the pipes' leakage"] * has_leakage(text):
        warnings.warn(f"A WNTR model cannot hold {'; '.join(lost)}.", stacklevel=2)
    return model


def from_wntr(model: "WaterNetworkModel") -> InpText:
    """Return a WNTR model as a file, the same bytes every time and without WNTR's rounding. The model is unchanged."""
    from wntr.epanet.io import InpFile

    _refuse_what_epanet_lacks(model)
    model = deepcopy(model)  # writing names the rules that have no name
    model.name = None  # else the file would hold its path and the time
    for _, element in (*model.nodes(), *model.links()):
        element.tag = element.tag and quoted(str(element.tag))
    writer = InpFile()
    with tempfile.TemporaryDirectory(prefix="wdn-") as folder:
        path = Path(folder, "model.inp")
        try:
            writer.write(str(path), model, force_coordinates=True)
        except Exception as error:  # WNTR raises whatever it runs into
            cause = f"WNTR cannot write it as an .inp file ({type(error).__name__}: {error})"
            raise InputError([Fault(WNTR_MODEL, "", cause, "Mend it until write_inpfile works")]) from error
        text = InpText(path.read_bytes())
    changes = _exact_patterns(text, model) | _exact_curves(text, model, writer.flow_units)
    return text.edited(changes | _without_false_values(text, model) | _one_word_rule_names(text))


def _refuse_what_epanet_lacks(model: "WaterNetworkModel") -> None:
    """WNTR's writer leaves these out, or garbles them, without a word."""
    from wntr.network import Link

    names = (*model.node_name_list, *model.link_name_list, *model.pattern_name_list, *model.curve_name_list)
    cause = "the name cannot stand in an .inp file"
    remedy = "Use no blank, semicolon or quote"
    faults = [Fault(WNTR_MODEL, repr(name), cause, remedy) for name in names if _BREAKS_A_LINE.search(name)]
    for name, control in model.controls():
        targets = [action.target() for action in control.actions()]
        if not all(isinstance(thing, Link) and what in ("status", "setting", "base_speed") for thing, what in targets):
            cause = "it acts on something other than a link's status, setting or speed, which EPANET cannot do"
            faults.append(Fault(WNTR_MODEL, f"control {name}", cause, "Remove it; model a leak as an emitter"))
    if faults:
        raise InputError(faults)


def _exact_patterns(text: InpText, model: "WaterNetworkModel") -> dict[int, str]:
    rows = []
    for name, pattern in model.patterns():
        factors = [f"{factor:.15g}" for factor in pattern.multipliers] or ["1"]
        rows += [[name, *factors[at : at + _FACTORS_A_LINE]] for at in range(0, len(factors), _FACTORS_A_LINE)]
    return _with_rows(text, "PATTERNS", rows)


def _exact_curves(text: InpText, model: "WaterNetworkModel", units: Any) -> dict[int, str]:
    from wntr.epanet.util import HydParam, from_si

    axes = dict.fromkeys(("HEAD", "HEADLOSS"), (HydParam.Flow, HydParam.HydraulicHead))
    axes |= {"VOLUME": (HydParam.Length, HydParam.Volume), "EFFICIENCY": (HydParam.Flow, None)}
    rows = []
    for name, curve in model.curves():
        factors = [from_si(units, 1.0, axis) if axis else 1.0 for axis in axes.get(curve.curve_type, (None, None))]
        rows += [[name, f"{x * factors[0]:.15g}", f"{y * factors[1]:.15g}"] for x, y in curve.points]
    return _with_rows(text, "CURVES", rows)


def _with_rows(text: InpText, section: str, rows: list[list[str]]) -> dict[int, str]:
    block = next(block for block in text.blocks if block.name == section)
    lines = "".join(f" {' '.join(row)}\n" for row in rows)
    return dict.fromkeys(range(block.header + 1, block.stop), "") | {block.header: f"[{section}]\n{lines}\n"}


def _one_word_rule_names(text: InpText) -> dict[int, str]:
    return {at: f"RULE {'_'.join(words[1:])}\n" for at, words in text.rows("RULES") if words[0] == "RULE"}


def _without_false_values(text: InpText, model: "WaterNetworkModel") -> dict[int, str]:
    """Drop a pressure unit, as WNTR writes psi or metres whatever it names; and a map with every node at one point."""
    lines = [row.at for row in text.rows("OPTIONS") if row.tokens[0] == "PRESSURE" and len(row.tokens) == 2]
    if len({tuple(node.coordinates) for _, node in model.nodes()}) == 1:
        lines += [row.at for row in text.rows("COORDINATES")]
    return dict.fromkeys(lines, "")
