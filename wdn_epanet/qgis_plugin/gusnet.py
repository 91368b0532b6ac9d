"""A model that lies in the layers of the plug-in Gusnet, written out by Gusnet itself."""

from __future__ import annotations

from pathlib import Path

from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
)

from .algorithm import unused


def export(
    folder: Path, context: QgsProcessingContext, feedback: QgsProcessingFeedback
) -> tuple[str, QgsCoordinateReferenceSystem]:
    """Return the model's file and its coordinate system. Gusnet's defaults are the project's own layers."""
    algorithm = QgsApplication.processingRegistry().createAlgorithmById("gusnet:export")
    if algorithm is None:
        raise QgsProcessingException("There is no model, and Gusnet is not installed. Choose an .inp file.")
    values = {each.name(): each.defaultValueForGui() for each in algorithm.parameterDefinitions()}
    if (junctions := algorithm.parameterAsSource(values, "JUNCTIONS", context)) is None:
        raise QgsProcessingException(
            "There is no model, and Gusnet has no layers in this project. Choose an .inp file, or run Gusnet once."
        )
    path = unused(folder, "network", ".inp")
    folder.mkdir(parents=True, exist_ok=True)
    feedback.pushInfo(f"Gusnet writes its layers to {path}, with the units and options of its last run.")
    _, is_written = algorithm.run({**values, "OUTPUT_INP": str(path)}, context, feedback)
    if not is_written:
        raise QgsProcessingException("Gusnet could not write the model. Mend what it reports above.")
    return str(path), junctions.sourceCrs()
