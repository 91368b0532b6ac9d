"""The limits that designs have broken, check by check. They tell which few checks a change has to be tried in."""

from collections.abc import Sequence

import numpy as np

from wdn_epanet.model.design import Design
from wdn_epanet.model.tolerances import EPANET_SLACK_M, HEAD_TOLERANCE_M
from wdn_epanet.optimize.period.options import RankedOptions
from wdn_epanet.optimize.upgrade.checks import Check
from wdn_epanet.optimize.upgrade.records import CheckRecord


class Watch:
    """`ranked` has the options that the search chooses among, at the prices that it pays."""

    def __init__(self, ranked: RankedOptions, checks: Sequence[Check]) -> None:
        self.ranked = ranked
        self._checks = checks

    @property
    def work(self) -> float:
        return sum(check.work for check in self._checks)

    @property
    def checks(self) -> list[Check]:
        return [check for check in self._checks if check.applies]

    @property
    def records(self) -> dict[Check, CheckRecord]:
        return {check: check.record for check in self._checks if check.record and check.applies}

    def fresh_record(self, design: Design, check: Check) -> CheckRecord:
        """Return the check's record, which is solved again unless it predicts this design well."""
        record = check.record
        assert record
        slack, doubt = record.predicted(design.choice)
        if (doubt > np.maximum(np.abs(slack) / 4, HEAD_TOLERANCE_M)).any():
            check.shortfall_m(design)
        return check.record or record

    def at_risk(self, design: Design) -> list[Check]:
        """Return the checks that a design is not sure to pass, by their records. The worst is first."""
        choice = design.choice
        risks = {}
        for check, record in self.records.items():
            slack, doubt = record.predicted(choice)
            if (slack - doubt / 2 < -EPANET_SLACK_M).any():
                risks[check] = slack.min()
        return sorted(risks, key=risks.__getitem__)

    def exposed(self, design: Design) -> list[Check]:
        """Return the checks that a design is predicted to fail. The worst is first."""
        choice = design.choice
        least = {check: record.predicted(choice)[0].min() for check, record in self.records.items()}
        return sorted((check for check in least if least[check] < -EPANET_SLACK_M), key=least.__getitem__)

    def failing(self, design: Design) -> list[Check]:
        """Return the checks that a design fails: in the engines that judge them, or else in the others."""
        checks = self.checks
        failed = [check for check in checks if not check.passes(design)]
        return failed or [check for check in checks if not check.passes_other_engines(design)]
