"""The warning that a search did not finish."""

from collections.abc import Iterator
from math import inf

from wdn_epanet.model.wording import amount, figure
from wdn_epanet.optimize.outcome import Outcome
from wdn_epanet.results.warnings.caution import Caution

_LAST_PART = 0.3  # of the search's time
_STILL_FALLING = 0.005  # of the cost, saved in that last part
_NOTABLY_DEARER = 0.02  # than a design that EPANET refused


def search_unfinished(outcome: Outcome, cost: float, lost: list[float]) -> Iterator[Caution]:
    """Yield a warning if a design that is not proven is a fallback, or if its cost was still falling at the end.

    `lost` are the costs of designs that EPANET may have refused.
    """
    seconds = outcome.history[-1].seconds if outcome.history else 0.0
    found = (*outcome.history, *outcome.leads)
    earlier = min((each.cost for each in found if each.seconds <= (1 - _LAST_PART) * seconds), default=inf)
    if min(lost, default=inf) < cost * (1 - _NOTABLY_DEARER):
        message = f"This design is a fallback: the search found one of {amount(min(lost))}, but EPANET refused it."
    elif outcome.is_cut_short and cost < earlier * (1 - _STILL_FALLING) < inf:
        fall = 1 - cost / earlier
        last_s = figure(round(_LAST_PART * seconds, 1))
        message = f"The cost was still falling when the search stopped: by {fall:.1%} in its last {last_s} s."
    elif not outcome.is_trimmed:
        message = "The time ran out before each work had been tried left out or one size smaller."
    elif outcome.fallback:
        message = f"This design is a fallback: {outcome.fallback}."
    elif outcome.is_cut_short and earlier == inf:
        message = "The search had only just found its first design when it was stopped."
    else:
        return
    yield Caution("search-unfinished", f"{message} A longer time_limit may give a cheaper design.")


def service_unfinished(outcome: Outcome) -> Iterator[Caution]:
    """Yield a warning if a search within a budget was stopped soon after it had last raised the service."""
    if not (outcome.is_cut_short and outcome.leads and outcome.history):
        return
    began_s = outcome.leads[0].seconds
    if outcome.leads[-1].seconds - began_s >= (1 - _LAST_PART) * (outcome.history[-1].seconds - began_s):
        message = "The service was still rising when the search stopped. A longer time_limit may serve more."
        yield Caution("search-unfinished", message)
