"""The plug-in's entry in the Processing Toolbox."""

from qgis.core import QgsApplication, QgsProcessingProvider

from .check import CheckDesign
from .design import DesignNetwork
from .run_study import RunStudy


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "wdn"

    def name(self) -> str:
        return "wdn-epanet"

    def loadAlgorithms(self) -> None:
        for algorithm in (DesignNetwork, CheckDesign, RunStudy):
            self.addAlgorithm(algorithm())


class Plugin:
    def initProcessing(self) -> None:
        self._provider = Provider()
        QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()

    def unload(self) -> None:
        QgsApplication.processingRegistry().removeProvider(self._provider)
