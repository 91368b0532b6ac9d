"""New valves in the text. Each is a PRV from a junction of its own, where its pipe now ends, to that pipe's old end."""

from collections import Counter

from wdn_epanet.epanet.write.editor import Editor, number
from wdn_epanet.epanet.write.index import FreshIds
from wdn_epanet.epanet.write.layout import Layout, Piece
from wdn_epanet.epanet.write.pipes import OPEN, pipe_tokens
from wdn_epanet.epanet.write.pumps import SMOOTH
from wdn_epanet.epanet.write.routes import draw_inlet
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.network import Network
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.valves import NO_VALVE

# A pipe so short and wide loses nothing that can be seen. In a wider one, rounding would stir up a flow.
_STUB_M = 0.01
_STUB_WIDTH = 2  # times the widest bore of its site's pipe


def write_valves(editor: Editor, problem: Problem, layout: Layout, settings_m: Floats, ids: FreshIds) -> None:
    """Write the valves of the layout. One that is there without a setting stands open, and loses nothing."""
    network = problem.network
    facing = Counter(valve.end for valve in layout.valves.values())
    for site, setting_m in zip(problem.valve_sites, settings_m.tolist(), strict=True):
        if (valve := layout.valves.get(site.link)) is None:
            continue
        elevation = number(network.elevation_m[network.end[site.link]] / network.units.length_m)
        editor.add("JUNCTIONS", valve.start, elevation, "0", comment="Inlet of a new valve")
        for row in editor.index.covering("QUALITY", valve.end)[-1:]:
            editor.add("QUALITY", valve.start, row.tokens[-1])
        draw_inlet(editor, network, site.link, valve.start)
        outlet = valve.end
        if facing[valve.end] > 1:
            widest_m = problem.options.diameter_m[site.link, problem.options.exists[site.link]].max()
            outlet = _add_stub(editor, network, valve._replace(diameter_m=_STUB_WIDTH * widest_m), elevation, ids)
        bore = number(valve.diameter_m / network.units.diameter_m)
        setting = setting_token(network, max(setting_m, 0))
        kind = "New break-pressure tank" if site.is_tank(setting_m) else "New pressure-reducing valve"
        editor.add("VALVES", valve.id, valve.start, outlet, bore, "PRV", setting, "0", comment=kind)
        if setting_m == NO_VALVE:
            editor.add("STATUS", valve.id, OPEN)


def setting_token(network: Network, setting_m: float) -> str:
    return OPEN if setting_m == NO_VALVE else number(setting_m / network.units.pressure_m)


def _add_stub(editor: Editor, network: Network, valve: Piece, elevation: str, ids: FreshIds) -> str:
    """EPANET lets no two PRVs face one node. No design has that, but a file that stands for them all may."""
    outlet = ids.make(valve.id, "outlet")
    editor.add("JUNCTIONS", outlet, elevation, "0")
    name = ids.make(valve.id, "stub")
    stub = Piece(name, valve.option, _STUB_M, valve.diameter_m, SMOOTH[network.law], outlet, valve.end)
    editor.add("PIPES", *pipe_tokens(network, stub, 0, OPEN))
    return outlet
