"""How each layer looks. A class that has no feature stays out of the legend."""

from __future__ import annotations

from collections.abc import Iterable

from qgis.core import (
    QgsExpression,
    QgsFeatureRequest,
    QgsLineSymbol,
    QgsMarkerSymbol,
    QgsPalLayerSettings,
    QgsProperty,
    QgsRuleBasedRenderer,
    QgsSymbol,
    QgsSymbolLayer,
    QgsVectorLayer,
    QgsVectorLayerSimpleLabeling,
)

_ACTIONS = {
    "keep": ("Kept", "#9aa4ae", {}),
    "omit": ("Not built", "#9aa4ae", {"line_style": "dot"}),
    "clean": ("Cleaned", "#e0a100", {}),
    "replace": ("New", "#d1451b", {}),
    "duplicate": ("New twin", "#7a4fb5", {"offset": "0.9"}),
}
_EQUIPMENT = {
    "Reservoir": ("kind = 'reservoir'", "square"),
    "Tank": ("kind = 'tank'", "hexagon"),
    "Pump": ("kind = 'pump'", "filled_arrowhead"),
    "Break-pressure tank": ("kind = 'break-tank'", "diamond"),
    "Valve": ("kind NOT IN ('reservoir', 'tank', 'pump', 'break-tank')", "triangle"),
}
_STAGE_COLOURS = ("#ffd23f", "#5bc0eb", "#9bc53d", "#fa7fb4")
_SPARE = {"m": (2, 10), "ft": (5, 30), "psi": (3, 15), "kPa": (20, 100), "bar": (0.2, 1)}  # a little, and plenty
_ROUNDING = 1e-3  # of a little
_CROWD = 300  # junctions, beyond which their dots are smaller


def _pipes(layer: QgsVectorLayer) -> None:
    diameter = _field(layer, "diameter_")
    widest = layer.maximumValue(layer.fields().lookupField(diameter)) or 1
    rules = []
    for action, (label, colour, more) in _ACTIONS.items():
        symbol = QgsLineSymbol.createSimple({"color": colour, "width": "0.6", "capstyle": "round", **more})
        least_mm = 0.15 if action in ("keep", "omit") else 0.5
        width = QgsProperty.fromExpression(f"{least_mm} + 0.9 * coalesce({diameter}, 0) / {widest}")
        symbol.symbolLayer(0).setDataDefinedProperty(QgsSymbolLayer.PropertyStrokeWidth, width)
        rules.append((label, f"action = '{action}'", symbol))
    _classify(layer, rules)
    _label(layer, "size", QgsPalLayerSettings.Line, 7)


def _nodes(layer: QgsVectorLayer) -> None:
    margin = _field(layer, "margin_")
    unit = next(unit for unit in _SPARE if margin == f"margin_{unit.lower()}")
    little, plenty = _SPARE[unit]
    none = -_ROUNDING * little
    classes = {
        "Below the least pressure": (f"{margin} < {none}", "#000000", 2.6),
        f"Under {little} {unit} to spare": (f"{margin} >= {none} AND {margin} < {little}", "#f08a24", 2.2),
        f"{little} to {plenty} {unit}": (f"{margin} >= {little} AND {margin} < {plenty}", "#6dbb6a", 1.7),
        f"Over {plenty} {unit}": (f"{margin} >= {plenty}", "#3a7bc9", 1.4),
        "Cut off": (f"{margin} IS NULL", "#9aa4ae", 1.4),
    }
    scale = 1 if layer.featureCount() < _CROWD else 0.5
    dots = ((label, test, _marker("circle", colour, scale * mm)) for label, (test, colour, mm) in classes.items())
    _classify(layer, dots)


def _equipment(layer: QgsVectorLayer) -> None:
    rules = []
    for label, (test, shape) in _EQUIPMENT.items():
        rules.append((label, f"{test} AND work = ''", _marker(shape, "#39434e", 3.6)))
        rules.append((f"{label}, with works", f"{test} AND work <> ''", _marker(shape, "#d1451b", 4.2)))
    _classify(layer, rules)
    _label(layer, "element", QgsPalLayerSettings.AroundPoint, 8)


def _hydrants(layer: QgsVectorLayer) -> None:
    served = ("Fire is served", "served", _marker("star", "#1b8a5a", 3.4))
    _classify(layer, [served, ("Fire fails", "NOT served", _marker("star", "#e00000", 4.8))])


def _projects(layer: QgsVectorLayer) -> None:
    rules = []
    for place, stage in enumerate(dict.fromkeys(feature["stage"] for feature in layer.getFeatures())):
        colour = _STAGE_COLOURS[place % len(_STAGE_COLOURS)]
        symbol = QgsLineSymbol.createSimple(
            {"color": colour, "width": "3.6", "capstyle": "round", "joinstyle": "round"}
        )
        rules.append((stage or "Project", QgsExpression.createFieldEqualityExpression("stage", stage), symbol))
    _classify(layer, rules)
    _label(layer, "project", QgsPalLayerSettings.Horizontal, 10)


def _field(layer: QgsVectorLayer, prefix: str) -> str:
    """A field's name ends in the model's unit."""
    return next(name for name in layer.fields().names() if name.startswith(prefix))


def _marker(shape: str, colour: str, size_mm: float) -> QgsSymbol:
    outline = {"outline_color": "white", "outline_width": "0.1"}
    return QgsMarkerSymbol.createSimple({"name": shape, "color": colour, "size": str(size_mm), **outline})


def _classify(layer: QgsVectorLayer, rules: Iterable[tuple[str, str, QgsSymbol]]) -> None:
    root = QgsRuleBasedRenderer.Rule(None)
    for label, test, symbol in rules:
        if list(layer.getFeatures(QgsFeatureRequest().setFilterExpression(test).setLimit(1))):
            root.appendChild(QgsRuleBasedRenderer.Rule(symbol, 0, 0, test, label))
    layer.setRenderer(QgsRuleBasedRenderer(root))


def _label(layer: QgsVectorLayer, field: str, placement: int, points: int) -> None:
    settings = QgsPalLayerSettings()
    settings.fieldName = field
    settings.placement = placement
    settings.dist = 1.5
    text = settings.format()
    text.setSize(points)
    text.buffer().setEnabled(True)
    text.buffer().setSize(0.6)
    settings.setFormat(text)
    layer.setLabeling(QgsVectorLayerSimpleLabeling(settings))
    layer.setLabelsEnabled(True)


# From the bottom of the map to its top.
STYLES = {"projects": _projects, "pipes": _pipes, "nodes": _nodes, "hydrants": _hydrants, "equipment": _equipment}
