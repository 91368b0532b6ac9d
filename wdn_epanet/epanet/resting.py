"""What the rules that read a tank do while every tank is full, at the start of the run."""

from wdn_epanet.epanet.parse.content import Content, Premise, Rule, RuleAction
from wdn_epanet.model.units import DAY_S

_TOLERANCE = 1e-3  # EPANET's, in the file's units
_ELEVATION = 1
_MAX_LEVEL = 4


def rulings_at_rest(content: Content) -> list[tuple[Rule, list[RuleAction]]]:
    """Return each such rule with its actions. One whose outcome hangs on a flow or on a junction does nothing."""
    readings = _readings(content)
    rulings = []
    for rule in content.rules:
        if rule.reads_only_the_clock:
            continue
        truths = [_truth(premise, readings) for premise in rule.premises]
        at_least = rule.holds([bool(truth) for truth in truths])
        at_most = rule.holds([truth is not False for truth in truths])
        if at_least == at_most:
            rulings.append((rule, rule.actions[at_least]))
    return rulings


def _readings(content: Content) -> dict[tuple[str, str], float]:
    """Return what a premise would read, by its subject and variable."""
    readings = {("", "TIME"): 0.0, ("", "CLOCKTIME"): float(content.times.start_clock_s % DAY_S)}
    for row in content.rows["TANKS"]:
        name = str(row[0])
        level = float(row[_MAX_LEVEL])
        readings[name, "LEVEL"] = level
        readings[name, "HEAD"] = float(row[_ELEVATION]) + level
        readings[name, "PRESSURE"] = level * content.units.length_m / content.units.pressure_m
    return readings


def _truth(premise: Premise, readings: dict[tuple[str, str], float]) -> bool | None:
    """Return None where only a solution could tell."""
    reading = readings.get((premise.subject, premise.variable))
    if reading is None or isinstance(premise.value, str):
        return None
    excess = reading - premise.value
    # EPANET gives a node's strict comparisons the tolerance, and takes it from the others. Times are whole seconds.
    room = _TOLERANCE if premise.subject else -_TOLERANCE
    return {
        "=": abs(excess) <= _TOLERANCE,
        "<>": abs(excess) > _TOLERANCE,
        "<": excess <= room,
        "<=": excess <= -room,
        ">": excess >= -room,
        ">=": excess >= room,
    }[premise.relation]
