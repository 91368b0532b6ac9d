"""A result's layers, as QGIS loads them when an algorithm ends."""

from __future__ import annotations

from pathlib import Path

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingUtils,
    QgsVectorLayer,
)

from .styles import STYLES

_STYLERS: list[_Styler] = []  # QGIS keeps no reference to their Python halves


def load_on_completion(geopackage: str, report: str, context: QgsProcessingContext) -> None:
    """Have each layer that is not empty put on the map, in a group that is named after the folder."""
    for place, name in enumerate(STYLES):
        layer = QgsVectorLayer(f"{geopackage}|layername={name}", name.capitalize(), "ogr")
        if not layer.featureCount():
            continue
        details = QgsProcessingContext.LayerDetails(
            layer.name(), context.project(), name, QgsProcessingUtils.LayerHint.Vector
        )
        details.forceName = True
        details.groupName = Path(geopackage).parent.name
        details.layerSortKey = place
        _STYLERS.append(_Styler(name, report))
        details.setPostProcessor(_STYLERS[-1])
        context.temporaryLayerStore().addMapLayer(layer)
        context.addLayerToLoadOnCompletion(layer.id(), details)


class _Styler(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, name: str, report: str) -> None:
        super().__init__()
        self._name = name
        self._report = report

    def postProcessLayer(self, layer: QgsVectorLayer, _: QgsProcessingContext, __: QgsProcessingFeedback) -> None:
        STYLES[self._name](layer)
        metadata = layer.metadata()
        metadata.addLink(metadata.Link("Report", "WWW:LINK", Path(self._report).as_uri()))
        layer.setMetadata(metadata)
        layer.triggerRepaint()
