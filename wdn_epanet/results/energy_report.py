"""Notes on where EPANET's own energy report of design.inp will not agree with the result."""

from collections.abc import Iterator

from wdn_epanet.epanet.verdict import Verdict
from wdn_epanet.epanet.write.index import Index
from wdn_epanet.model.wording import named


def energy_report_notes(verdict: Verdict) -> Iterator[str]:
    problem = verdict.problem
    network = verdict.problem.network
    if not problem.guards_tanks:
        return
    if names := _switched_by_rules(verdict):
        yield (
            f"EPANET 2.2's energy report will differ from these figures for {named('pump', names)}: when a rule "
            "switches a pump, it counts the step before in the pump's new state. That of EPANET 2.3 is right."
        )
    if problem.energy and problem.energy.demand_charge and network.demand_charge != 1:
        yield (
            "The demand charge in EPANET's text report will differ from the one here, as that report multiplies the "
            "peak kW by the rate twice."
        )


def _switched_by_rules(verdict: Verdict) -> list[str]:
    """A rule may still name a scheduled pump, in an action that does nothing."""
    problem = verdict.problem
    patched = verdict.patched
    ruled = {name for rule in Index(patched.text).rules for name in rule.links}
    pumps = (link for link in problem.network.pumps.tolist() if link not in problem.operation.scheduled)
    return [piece.id for link in pumps for piece in patched.layout.pieces[link] if piece.id in ruled]
