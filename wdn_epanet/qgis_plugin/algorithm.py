"""What the algorithms share: the output folder, the job, and its result as layers and a report."""

from __future__ import annotations

import html
from itertools import chain, count
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputBoolean,
    QgsProcessingOutputFile,
    QgsProcessingOutputHtml,
    QgsProcessingOutputNumber,
    QgsProcessingOutputString,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterFile,
    QgsProcessingParameterFolderDestination,
    QgsProcessingParameterString,
    QgsProcessingUtils,
    QgsProject,
)

from .installation import run_job
from .layers import load_after_cancel, load_on_completion

Values = dict[str, Any]

# By the key of the job's result.
_OUTPUTS = {
    "status": (QgsProcessingOutputString, "Status"),
    "verified": (QgsProcessingOutputBoolean, "Verified by EPANET"),
    "cost": (QgsProcessingOutputNumber, "Cost"),
    "gap_percent": (QgsProcessingOutputNumber, "Proven gap (%)"),
    "study": (QgsProcessingOutputFile, "Study file"),
    "design": (QgsProcessingOutputFile, "Designed model"),
    "layers": (QgsProcessingOutputFile, "GeoPackage"),
    "report": (QgsProcessingOutputHtml, "Report"),
}


class Algorithm(QgsProcessingAlgorithm):
    """A subclass adds its parameters, and makes a request of their values. Its docstring is the dialog's help."""

    NAME = ""
    TITLE = ""

    def add_inputs(self) -> None:
        raise NotImplementedError

    def request(self, values: Values, context: QgsProcessingContext, feedback: QgsProcessingFeedback) -> Values:
        raise NotImplementedError

    def name(self) -> str:
        return self.NAME

    def displayName(self) -> str:
        return self.TITLE

    def shortHelpString(self) -> str:
        return "\n".join(" ".join(paragraph.split()) for paragraph in (self.__doc__ or "").split("\n\n"))

    def createInstance(self) -> Algorithm:
        return type(self)()

    def initAlgorithm(self, config: object = None) -> None:
        self.add_inputs()
        self.addParameter(QgsProcessingParameterFolderDestination("OUTPUT", "Output folder"))
        for key, (kind, title) in _OUTPUTS.items():
            self.addOutput(kind(key.upper(), title))

    def add_advanced(self, parameter: QgsProcessingParameterDefinition) -> None:
        parameter.setFlags(parameter.flags() | QgsProcessingParameterDefinition.FlagAdvanced)
        self.addParameter(parameter)

    def add_file(self, name: str, title: str, kinds: str, *, optional: bool = False) -> None:
        file_filter = f"{kinds};;All files (*.*)"
        self.addParameter(QgsProcessingParameterFile(name, title, fileFilter=file_filter, optional=optional))

    def add_text(self, name: str, title: str, default: str | None = None) -> None:
        self.addParameter(QgsProcessingParameterString(name, title, default, optional=True))

    def path(self, values: Values, name: str, context: QgsProcessingContext) -> str:
        """Return it in full, or nothing if it is not given."""
        given = self.parameterAsFile(values, name, context)
        return str(Path(given).absolute()) if given else ""

    def text(self, values: Values, name: str, context: QgsProcessingContext) -> str:
        return self.parameterAsString(values, name, context).strip()

    def prepareAlgorithm(self, values: Values, context: QgsProcessingContext, feedback: QgsProcessingFeedback) -> bool:
        """The project and its layers may be read only here, in the main thread."""
        wanted = Path(self.parameterAsFileOutput(values, "OUTPUT", context)).absolute()
        self.folder = _not_on_the_map(wanted, context.project())
        if self.folder != wanted:
            feedback.pushWarning(f"The layers in {wanted} are on the map, so this run goes into {self.folder}.")
        if Path(QgsProcessingUtils.tempFolder()) in wanted.parents:
            feedback.pushWarning("The output folder is temporary. Name one, to keep the study and the design.")
        self._request = {**self.request(values, context, feedback), "folder": str(self.folder)}
        return True

    def processAlgorithm(self, _: Values, context: QgsProcessingContext, feedback: QgsProcessingFeedback) -> Values:
        result = run_job(self._request, feedback)
        feedback.setProgress(100)
        _show_summary(result, feedback)
        if "design" not in result and "edited" not in self._request:
            raise QgsProcessingException(result["headline"])
        if "layers" not in result:
            feedback.pushWarning("There are no layers: they need a model with coordinates, which EPANET can run.")
        elif feedback.isCanceled():
            feedback.pushInfo("QGIS calls a cancelled run failed, but the result above is saved, and on the map.")
            load_after_cancel(result["layers"], result["report"])
        elif context.project():
            load_on_completion(result["layers"], result["report"], context)
        return {"OUTPUT": result["folder"], **{key.upper(): result.get(key) for key in _OUTPUTS}}


def _not_on_the_map(folder: Path, project: QgsProject | None) -> Path:
    """A GeoPackage must not be replaced while QGIS has it open."""
    layers = project.mapLayers().values() if project else ()
    shown = {Path(layer.source().partition("|")[0]) for layer in layers}
    return unused(folder.parent, folder.name) if folder / "design.gpkg" in shown else folder


def unused(parent: Path, stem: str, suffix: str = "") -> Path:
    """Return the first of stem, stem-2, stem-3 and so on that is not there."""
    names = chain([stem], (f"{stem}-{number}" for number in count(2)))
    return next(path for name in names if not (path := parent / f"{name}{suffix}").exists())


def _show_summary(result: Values, feedback: QgsProcessingFeedback) -> None:
    feedback.pushConsoleInfo(result["summary"])
    if not result["verified"]:
        feedback.pushWarning(result["headline"])
    where = f"The report is {result['report']}"
    if hasattr(feedback, "pushFormattedMessage"):  # since QGIS 3.36
        link = html.escape(Path(result["report"]).as_uri())
        feedback.pushFormattedMessage(f'<a href="{link}">Open the report</a>', where)
    else:
        feedback.pushInfo(where)
