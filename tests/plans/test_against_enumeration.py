"""Budgets and stages against every design and every plan, as EPANET's toolkit runs them."""

import random
from itertools import pairwise, product
from math import inf

import pytest

import wdn_epanet as wdn
from tests.plans.hamlet import KWH_PRICE, Hamlet
from wdn_epanet.model.tolerances import TANK_RESERVE_M

RATE, LIFE = 0.05, 30
ENERGY = f"energy_price = {KWH_PRICE}\nlife_years = {LIFE}\n"
pytestmark = pytest.mark.usefixtures("processor_clock")


def annuity(years):
    return (1 - (1 + RATE) ** -years) / RATE


def service(hamlet, run):
    weights = {"own": 1} | {f"at{name}-{name}": weight for name, weight in hamlet.weights.items()}
    return sum(weights[name] * share for name, share in run.shares.items()) / sum(weights.values())


def does_no_harm(run, as_built):
    fires = (not nodes or as_built.short[name] for name, nodes in run.short.items())
    return all(fires) and run.short["own"] <= as_built.short["own"]


def check_budget(folder, seed, is_pumped):
    hamlet = Hamlet(folder, seed, is_pumped)
    growth = 1.5
    top = f"demand_multiplier = {growth}"
    path = hamlet.study(top, f"[economics]\ninterest_rate = {RATE}\n{ENERGY}" * is_pumped)
    as_built = hamlet.run({}, growth)
    runs = [(design, hamlet.run(design, growth)) for design in hamlet.designs()]
    whole = min(
        (hamlet.price(design) for design, run in runs if run.passes), default=max(hamlet.price(d) for d, _ in runs)
    )
    budget = round(random.Random(seed).uniform(0.3, 1.2) * whole)

    def rank(design, run):
        return -round(service(hamlet, run), 6), not run.passes, hamlet.price(design) + run.yearly_cost * annuity(LIFE)

    best = min(rank(*each) for each in runs if hamlet.price(each[0]) <= budget and does_no_harm(each[1], as_built))

    result = wdn.design(path, budget=budget, time_limit=6, gap_percent=0.01, workers=1, out=folder / "out")

    design = hamlet.design_in(folder / "out/design.inp")
    run = hamlet.run(design, growth)
    assert result.capital.total == pytest.approx(hamlet.price(design)) and result.capital.total <= budget
    assert does_no_harm(run, as_built)
    assert (-result.service, not result.verified, result.cost) == pytest.approx(rank(design, run), rel=1e-4)
    assert rank(design, run) == pytest.approx(best, rel=1e-4)
    own_name = "period" if is_pumped else "base"
    assert set(result.unserved) == {own_name if name == "own" else name for name, nodes in run.short.items() if nodes}
    if result.verified:
        assert result.lower_bound <= best[2] * (1 + 1e-4)
    else:
        assert (result.status, result.lower_bound) == ("partial", None)
        assert result.service_as_built == pytest.approx(service(hamlet, as_built), abs=1e-6)


@pytest.mark.parametrize(("seed", "is_pumped"), [*product(range(5), [False]), *product(range(3), [True])])
def test_a_budget_buys_the_most_service_and_then_the_least_cost(tmp_path, seed, is_pumped):
    check_budget(tmp_path, seed, is_pumped)


def stages_of(seed, is_pumped):
    """Return each stage's year, growth, fire flow and price multiplier."""
    rng = random.Random(seed)
    years = [0, 15] if is_pumped else [0, 8, 20]
    dearer = rng.choice([1, 1, 1.4])
    return [(year, round(0.8 + 0.04 * year, 2), 4 + year // 4, dearer**at) for at, year in enumerate(years)]


def worth_of(hamlet, stages, designs, caps, reserve_m=0.0):
    """Return inf for a plan that fails."""
    worth = spent = 0.0
    ends = [*(stage[0] for stage in stages[1:]), LIFE]
    for (year, growth, fire_lps, prices), design, cap, end in zip(stages, designs, caps, ends, strict=True):
        capital = prices * (hamlet.price(design) - spent)
        spent = hamlet.price(design)
        run = hamlet.run(design, growth, fire_lps)
        if capital > cap or not run.passes or run.lowest_level_m < reserve_m:
            return inf
        worth += (capital + run.yearly_cost * annuity(end - year)) / (1 + RATE) ** year
    return worth


def plans(hamlet, count):
    """Yield the designs at the end of each stage."""
    for final in hamlet.designs():
        for built_in in product(range(count), repeat=len(final)):
            timed = list(zip(final.items(), built_in, strict=True))
            yield [dict(work for work, when in timed if when <= stage) for stage in range(count)]


def check_stages(folder, seed, is_pumped):
    hamlet = Hamlet(folder, seed, is_pumped)
    stages = stages_of(seed, is_pumped)
    caps = [inf] * len(stages)
    hamlet.study()
    every = list(plans(hamlet, len(stages)))
    free = min(every, key=lambda designs: worth_of(hamlet, stages, designs, caps))
    if seed % 2:
        caps[-1] = round(0.7 * stages[-1][3] * (hamlet.price(free[-1]) - hamlet.price(free[-2])))
    best = min(worth_of(hamlet, stages, designs, caps) for designs in every)
    lines = [f"[economics]\ninterest_rate = {RATE}\n{ENERGY * is_pumped}"]
    for (year, growth, fire_lps, prices), cap in zip(stages, caps, strict=True):
        flows = "".join(f', "fires.at{name}.flow" = {fire_lps}' for name in hamlet.weights)
        lines += ["[[stages]]", f'name = "y{year}"', f"year = {year}", f"budget = {cap}" * (cap < inf)]
        lines.append(f"set = {{ demand_multiplier = {growth}, price_multiplier = {prices}{flows} }}")

    seconds = 20 if is_pumped else 8
    result = wdn.design(hamlet.study(more="\n".join(lines)), time_limit=seconds, workers=1, out=folder / "out")

    if best == inf:
        assert not result.verified
        return
    designs = [hamlet.design_in(folder / f"out/stages/y{stage[0]}/design.inp") for stage in stages]
    assert all(earlier.items() <= later.items() for earlier, later in pairwise(designs))
    assert result.cost == pytest.approx(worth_of(hamlet, stages, designs, caps), rel=1e-4)
    # The search keeps a reserve in tanks, which verification does not ask for. The bound must hold without it.
    assert result.cost <= 1.005 * min(worth_of(hamlet, stages, plan, caps, TANK_RESERVE_M) for plan in every)
    assert result.lower_bound <= best * (1 + 1e-4)
    assert result.stages.present_worth.sum() == pytest.approx(result.cost)
    assert result.projects.cost.sum() == pytest.approx(result.capital.total)
    return result


@pytest.mark.parametrize(("seed", "is_pumped"), [*product(range(4), [False]), *product(range(3), [True])])
def test_stages_have_the_least_present_worth_and_a_true_bound(tmp_path, seed, is_pumped):
    check_stages(tmp_path, seed, is_pumped)
