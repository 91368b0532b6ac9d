"""A cheap choice that meets some limits, where the effects of the options add up:

    min  sum over groups of cost[g, choice[g]]
    slack[i] + sum over groups of effects[i, g, choice[g]] >= 0        for each limit i

It is a covering knapsack with several rows, and is solved greedily.
"""

import numpy as np

from wdn_epanet.model.arrays import Floats, Ints
from wdn_epanet.model.tolerances import EPANET_SLACK_M


class Covering:
    """`effects` and `extra` are against the present choice. An option that is barred costs inf."""

    def __init__(self, choice: Ints, slack: Floats, effects: Floats, cost: Floats) -> None:
        self.choice = choice.copy()
        self.steps = 0
        self._slack = slack.copy()
        self._effects = effects.copy()
        self._cost = cost
        self._extra = cost - cost[np.arange(len(choice)), choice, None]

    @property
    def breach_m(self) -> float:
        return float(np.maximum(-self._slack, 0).sum())

    @property
    def passes(self) -> bool:
        return bool(self._slack.min(initial=0) >= -EPANET_SLACK_M)

    def _take(self, group: int, option: int) -> None:
        self.steps += 1
        effect = self._effects[:, group, option].copy()
        self._slack += effect
        self._effects[:, group] -= effect[:, None]
        self._extra[group] = self._cost[group] - self._cost[group, option]
        self.choice[group] = option

    def mend(self, down_to_m: float, least_relief: float = 0.0) -> None:
        """Take the most relief for the money, again and again, while it is over `least_relief` (m a unit of cost)."""
        while not self.passes and (breach_m := self.breach_m) > down_to_m:
            relief = breach_m + np.minimum(self._slack[:, None, None] + self._effects, 0).sum(axis=0)
            merit = np.where(relief > EPANET_SLACK_M / 2, relief / np.maximum(self._extra, 1e-9), 0)
            group, option = divmod(int(merit.argmax()), merit.shape[1])
            if not merit[group, option] > least_relief:
                return
            self._take(group, option)

    def prune(self) -> None:
        """Take the greatest saving for the share of a slack that it uses, while there is one that the limits allow."""
        while True:
            groups, options = np.nonzero(self._extra < 0)
            room_m = self._slack[:, None] + EPANET_SLACK_M
            used = (-self._effects[:, groups, options] / room_m).max(axis=0, initial=1e-9)
            merit = np.where(used <= 1, -self._extra[groups, options] / used, 0)
            if not merit.any():
                return
            self._take(groups[merit.argmax()], options[merit.argmax()])

    def exchange(self) -> bool:
        """Make the best saving that one other change makes up for. Tell whether there was one."""
        self.steps += 3
        width = self._extra.shape[1]
        extra = self._extra.ravel()
        effects = self._effects.reshape(len(self._slack), len(extra))
        downs = np.flatnonzero(extra < 0)
        if not (len(downs) and len(self._slack)):
            return False
        after = self._slack[:, None] + effects[:, downs] + EPANET_SLACK_M
        worst = after.argmin(axis=0)
        total = extra[downs, None] + extra
        is_hopeful = (effects[worst] >= -after.min(axis=0)[:, None]) & (total < -1e-9)
        down, up = np.nonzero(is_hopeful)
        is_sound = (downs[down] // width != up // width) & ((after[:, down] + effects[:, up]).min(axis=0) >= 0)
        if not is_sound.any():
            return False
        best = np.where(is_sound, total[down, up], 0).argmin()
        self._take(*divmod(downs[down[best]], width))
        self._take(*divmod(up[best], width))
        return True
