"""Runs inside the desktop QGIS, as a user would: it installs the zip, and works the dialogs.

It writes what it saw into seen.json in the current folder, which has the zip and the example town. With PICTURES set to
a folder, it saves the manual's pictures there.
"""

import json
import os
import shutil
import time
import traceback
from pathlib import Path

import processing
import pyplugin_installer
from qgis import core
from qgis.PyQt.QtCore import QCoreApplication, QTimer
from qgis.PyQt.QtGui import QFont
from qgis.PyQt.QtWidgets import QApplication, QDockWidget, QTextEdit
from qgis.utils import iface

HERE = Path.cwd()
PROJECT = core.QgsProject.instance()
TOWN = {"MODEL": "town/network.inp", "PRICES": "town/catalogue.csv", "MIN_PRESSURE": "25 m"}


class Export(core.QgsProcessingAlgorithm):
    """Stands in for Gusnet's, which no registry has. Like that, it offers the project's layers only in its dialog."""

    def name(self):
        return "export"

    displayName = name

    def createInstance(self):
        return Export()

    def initAlgorithm(self, _=None):
        junctions = core.QgsProcessingParameterFeatureSource("JUNCTIONS", "Junctions")
        junctions.setGuiDefaultValueOverride(next((layer.id() for layer in PROJECT.mapLayersByName("Nodes")), None))
        self.addParameter(junctions)
        self.addParameter(core.QgsProcessingParameterFileDestination("OUTPUT_INP", "File"))

    def processAlgorithm(self, values, *_):
        return {"OUTPUT_INP": shutil.copy(TOWN["MODEL"], values["OUTPUT_INP"])}


class Gusnet(core.QgsProcessingProvider):
    def id(self):
        return "gusnet"

    name = id

    def loadAlgorithms(self):
        self.addAlgorithm(Export())


def wait_until(is_done):
    while not is_done():
        QCoreApplication.processEvents()
        time.sleep(0.02)


def picture(widget, name):
    if folder := os.environ.get("PICTURES"):
        shown = time.monotonic()
        wait_until(lambda: time.monotonic() > shown + 2 and not iface.mapCanvas().isDrawing())
        if not (path := Path(folder, f"{name}.png")).exists():
            widget.grab().save(str(path))


def run_dialog(name, values, cancel_at=None):
    """Return the dialog's log."""
    dialog = processing.createAlgorithmDialog(f"wdn:{name}", values | {"OUTPUT": str(HERE / values["OUTPUT"])})
    dialog.resize(760, 900)
    dialog.show()
    picture(dialog, f"qgis-{name}")
    dialog.runButton().click()
    if cancel_at:
        wait_until(lambda: cancel_at(dialog.findChild(QTextEdit, "txtLog").toPlainText()))
        dialog.cancelButton().click()
    wait_until(dialog.runButton().isEnabled)
    log = dialog.findChild(QTextEdit, "txtLog").toHtml()
    dialog.close()
    return log


def layers_of(group):
    layers = (node.layer() for node in PROJECT.layerTreeRoot().findGroup(group).findLayers())
    return {
        layer.name(): {
            "features": layer.featureCount(),
            "crs": layer.crs().authid(),
            "legend": [item.label() for item in layer.renderer().legendSymbolItems()],
            "link": layer.metadata().links()[0].url,
        }
        for layer in layers
    }


def selected(name, expression):
    (layer,) = PROJECT.mapLayersByName(name)
    layer.selectByExpression(expression)
    return core.QgsProcessingFeatureSourceDefinition(layer.id(), selectedFeaturesOnly=True)


def show_the_map(group):
    window = iface.mainWindow()
    window.resize(1280, 860)
    for dock in window.findChildren(QDockWidget):
        dock.setVisible(dock.objectName() == "Layers")
    iface.messageBar().clearWidgets()
    layers = [node.layer() for node in PROJECT.layerTreeRoot().findGroup(group).findLayers()]
    (pipes,) = (layer for layer in layers if layer.name() == "Pipes")
    PROJECT.setCrs(pipes.crs())
    iface.mapCanvas().setExtent(pipes.extent().buffered(pipes.extent().width() / 20))
    iface.mapCanvas().refresh()
    picture(window, "qgis-map")


def work(seen):
    QApplication.setFont(QFont("DejaVu Sans", 9))
    pyplugin_installer.instance().installFromZipFile(str(HERE / "wdn-epanet-qgis.zip"))
    run_dialog("check", {"STUDY_FILE": TOWN["MODEL"], "OUTPUT": "model"})
    seen["model"] = layers_of("model")

    picks = {"PIPES": selected("Pipes", "pipe LIKE 'O%' OR pipe LIKE 'N%'")}
    picks["HYDRANTS"] = selected("Nodes", "node IN ('clinic', 'quay', 'estate')")
    asked = {"FIRE_FLOW": "18 L/s", "FIRE_PRESSURE": "14 m", "GROWTH": 20, "CRS": "EPSG:32636", "TIME_LIMIT": 5}
    seen["log"] = run_dialog("design", TOWN | picks | asked | {"OUTPUT": "picked"})
    seen["picked"] = layers_of("picked")
    PROJECT.layerTreeRoot().removeChildNode(PROJECT.layerTreeRoot().findGroup("model"))
    show_the_map("picked")

    seen["no model"] = run_dialog("design", TOWN | {"MODEL": None, "OUTPUT": "none"})
    core.QgsApplication.processingRegistry().addProvider(gusnet := Gusnet())
    run_dialog("design", TOWN | {"MODEL": None, "TIME_LIMIT": 2, "OUTPUT": "picked"})
    core.QgsApplication.processingRegistry().removeProvider(gusnet)

    endless = {"STUDY_FILE": str(HERE / "town/master-plan.toml"), "TIME_LIMIT": 900, "OUTPUT": "cancelled"}
    run_dialog("study", endless, cancel_at=lambda log: "best " in log)
    seen["cancelled"] = layers_of("cancelled")


def main():
    seen = {}
    try:
        work(seen)
    except Exception:
        seen["error"] = traceback.format_exc()
    (HERE / "seen.json").write_text(json.dumps(seen))
    os._exit(0)  # QGIS would ask whether to save the project


QTimer.singleShot(0, main)
