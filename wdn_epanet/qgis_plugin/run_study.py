"""The algorithm that designs a study file."""

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingParameterFile,
    QgsProcessingParameterNumber,
)

from .algorithm import Algorithm, Values


class RunStudy(Algorithm):
    """Designs a study file, such as the one that "Design a network" saves. A study can also choose pumps, tanks and
    valves, and plan in stages.

    Name an earlier output folder to keep its projects where they are still needed. Cancel keeps the best design so far.
    """

    NAME = "study"
    TITLE = "Run a study file"

    def add_inputs(self) -> None:
        self.add_file("STUDY_FILE", "Study", "Studies (*.toml)")
        seconds = "Time limit in seconds, in place of the study's"
        self.addParameter(QgsProcessingParameterNumber("TIME_LIMIT", seconds, optional=True, minValue=1))
        folder = QgsProcessingParameterFile.Folder
        self.addParameter(QgsProcessingParameterFile("STAY", "Keep the projects in this folder", folder, optional=True))

    def request(self, values: Values, context: QgsProcessingContext, _: QgsProcessingFeedback) -> Values:
        seconds = self.parameterAsInt(values, "TIME_LIMIT", context)
        return {
            "study": self.path(values, "STUDY_FILE", context),
            "values": {"time_limit": seconds} if seconds else {},
            "stay": self.path(values, "STAY", context) or None,
        }
