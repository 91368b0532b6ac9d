"""A result's layers on the map, styled, in a group that is named after its folder."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsProject,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QObject, pyqtSignal, pyqtSlot

from .styles import STYLES

_STYLERS: list[_Styler] = []  # QGIS keeps no reference to their Python halves


def load_on_completion(geopackage: str, report: str, context: QgsProcessingContext) -> None:
    for place, (name, layer) in enumerate(_layers_in(geopackage)):
        details = QgsProcessingContext.LayerDetails(layer.name(), context.project(), name)
        details.forceName = True
        details.groupName = Path(geopackage).parent.name
        details.layerSortKey = place
        _STYLERS.append(_Styler(name, report))
        details.setPostProcessor(_STYLERS[-1])
        context.temporaryLayerStore().addMapLayer(layer)
        context.addLayerToLoadOnCompletion(layer.id(), details)


def load_after_cancel(geopackage: str, report: str) -> None:
    """QGIS loads nothing of an algorithm that was cancelled, so the main thread is asked to."""
    _LOADER.asked.emit(geopackage, report)


def _layers_in(geopackage: str) -> Iterator[tuple[str, QgsVectorLayer]]:
    """Yield those that are not empty, from the bottom of the map up."""
    for name in STYLES:
        layer = QgsVectorLayer(f"{geopackage}|layername={name}", name.capitalize(), "ogr")
        if layer.featureCount():
            yield name, layer


def _style(layer: QgsVectorLayer, name: str, report: str) -> None:
    STYLES[name](layer)
    metadata = layer.metadata()
    metadata.addLink(metadata.Link("Report", "WWW:LINK", Path(report).as_uri()))
    layer.setMetadata(metadata)
    layer.triggerRepaint()


class _Styler(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, name: str, report: str) -> None:
        super().__init__()
        self._name = name
        self._report = report

    def postProcessLayer(self, layer: QgsVectorLayer, _: QgsProcessingContext, __: QgsProcessingFeedback) -> None:
        _style(layer, self._name, self._report)


class _Loader(QObject):
    asked = pyqtSignal(str, str)

    def __init__(self) -> None:
        super().__init__()
        self.asked.connect(self._load)

    @pyqtSlot(str, str)
    def _load(self, geopackage: str, report: str) -> None:
        project = QgsProject.instance()
        group = project.layerTreeRoot().insertGroup(0, Path(geopackage).parent.name)
        for name, layer in _layers_in(geopackage):
            _style(layer, name, report)
            group.insertLayer(0, project.addMapLayer(layer, False))


_LOADER = _Loader()  # it lives in the main thread, which imports the plug-in
