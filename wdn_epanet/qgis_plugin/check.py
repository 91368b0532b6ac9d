"""The algorithm that prices and simulates a design."""

from qgis.core import QgsProcessingContext, QgsProcessingFeedback

from .algorithm import Algorithm, Values


class CheckDesign(Algorithm):
    """Prices a design that you have made or changed, and simulates it in each of a study's loads. The layers and the
    report show what fails.

    With no edited model, the study's own is checked as it stands. In place of a study you may name an EPANET model,
    which is then only simulated: its layers let you select pipes and hydrants for a design.
    """

    NAME = "check"
    TITLE = "Check a design"

    def add_inputs(self) -> None:
        self.add_file("STUDY_FILE", "Study, or EPANET model", "Studies and models (*.toml *.inp)")
        self.add_file("EDITED", "Edited model", "EPANET models (*.inp)", optional=True)
        self.add_text("STAGE", "Stage to hold it to, if not the last")

    def request(self, values: Values, context: QgsProcessingContext, _: QgsProcessingFeedback) -> Values:
        source = self.path(values, "STUDY_FILE", context)
        as_it_stands = {"network": source, "pipes": [{"actions": ["keep"]}]}
        return {
            "study": as_it_stands if source.lower().endswith(".inp") else source,
            "edited": self.path(values, "EDITED", context),
            "stage": self.text(values, "STAGE", context) or None,
        }
