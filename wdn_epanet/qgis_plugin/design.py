"""The algorithm that makes a study from a dialog, and designs it."""

from __future__ import annotations

from qgis.core import (
    QgsProcessing,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterCrs,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterNumber,
    QgsProcessingParameterString,
)

from . import gusnet
from .algorithm import Algorithm, Values

_WORKS = {
    "Keep, replace or lay a twin": ["keep", "replace", "duplicate"],
    "Keep or replace": ["keep", "replace"],
    "Keep or lay a twin": ["keep", "duplicate"],
    "Lay new": ["replace"],
}
_LIMITS = {
    "min_pressure": "Least pressure at customers, such as 25 m or 40 psi",
    "max_pressure": "Greatest pressure",
    "max_velocity": "Greatest velocity, such as 2 m/s",
}
_ID_FIELDS = ("pipe", "hydrant", "node", "name", "id")  # ours, Gusnet's and QGISRed's


class DesignNetwork(Algorithm):
    """Finds the cheapest pipes that meet your limits, proves how near the least cost they are, and has EPANET verify
    them.

    A bare number is in the model's own unit. To pick pipes or hydrants on the map, name their layer and tick "Selected
    features only". Each fire comes on top of the peak demand.

    Cancel keeps the best design so far. The output folder gets a study file, to which you can add pumps, tanks, valves
    and stages.
    """

    NAME = "design"
    TITLE = "Design a network"

    def add_inputs(self) -> None:
        number = QgsProcessingParameterNumber
        self.add_file("MODEL", "EPANET model, unless it is in Gusnet's layers", "EPANET models (*.inp)", optional=True)
        self.add_file("PRICES", "Price list of pipes", "Tables (*.csv *.xlsx)")
        for key, title in _LIMITS.items():
            self.addParameter(QgsProcessingParameterString(key.upper(), title, optional=key != "min_pressure"))
        self.addParameter(QgsProcessingParameterEnum("WORKS", "What may be done to pipes", list(_WORKS), False, 0))
        self._add_layer("PIPES", "Only to these pipes", QgsProcessing.TypeVectorLine)
        self.add_text("FIRE_FLOW", "Fire flow, such as 25 L/s or 1000 gpm")
        self.add_text("FIRE_PRESSURE", "Least pressure in a fire", "20 psi")
        self._add_layer("HYDRANTS", "Hydrants, if not every junction", QgsProcessing.TypeVectorPoint)
        growth = number("GROWTH", "Growth of demand (%)", number.Double, 0, minValue=-99)
        for figure in (growth, number("BUDGET", "Budget", number.Double, optional=True, minValue=0)):
            figure.setMetadata({"widget_wrapper": {"decimals": 1}})
            self.addParameter(figure)
        self.addParameter(QgsProcessingParameterCrs("CRS", "Coordinate system of the model", optional=True))
        self.addParameter(number("TIME_LIMIT", "Time limit in seconds", number.Integer, 60, minValue=1))
        self.add_advanced(QgsProcessingParameterBoolean("SPLIT", "A pipe may be two sizes in series", False))

    def _add_layer(self, name: str, title: str, geometry: int) -> None:
        self.addParameter(QgsProcessingParameterFeatureSource(name, title, [geometry], optional=True))
        field_title = f"Field with the IDs of the {name.lower()}"
        self.add_advanced(QgsProcessingParameterField(f"{name}_ID", field_title, None, name, optional=True))

    def request(self, values: Values, context: QgsProcessingContext, feedback: QgsProcessingFeedback) -> Values:
        crs = self.parameterAsCrs(values, "CRS", context)
        if not (model := self.path(values, "MODEL", context)):
            model, layers_crs = gusnet.export(self.folder, context, feedback)
            crs = crs if crs.isValid() else layers_crs
        has_budget = values.get("BUDGET") not in (None, "")
        limits = {key: self.text(values, key.upper(), context) for key in _LIMITS}
        study = {
            "network": model,
            "catalogue": self.path(values, "PRICES", context),
            "crs": (crs.authid() if crs.authid().startswith("EPSG") else crs.toWkt()) if crs.isValid() else None,
            "sizing": "split" if self.parameterAsBoolean(values, "SPLIT", context) else "single",
            "demand_multiplier": round(1 + self.parameterAsDouble(values, "GROWTH", context) / 100, 9),
            "budget": self.parameterAsDouble(values, "BUDGET", context) if has_budget else None,
            "time_limit": self.parameterAsInt(values, "TIME_LIMIT", context),
            "limits": {key: limit for key, limit in limits.items() if limit},
            "pipes": self._pipes(values, context),
            "fires": self._fires(values, context),
        }
        return {"study": {key: value for key, value in study.items() if value is not None}}

    def _pipes(self, values: Values, context: QgsProcessingContext) -> list[Values]:
        works = {"actions": list(_WORKS.values())[self.parameterAsEnum(values, "WORKS", context)]}
        ids = self._ids(values, "PIPES", context)
        return [{"actions": ["keep"]}, {**works, "ids": ids}] if ids else [works]

    def _fires(self, values: Values, context: QgsProcessingContext) -> list[Values] | None:
        flow = self.text(values, "FIRE_FLOW", context)
        ids = self._ids(values, "HYDRANTS", context)
        if ids and not flow:
            raise QgsProcessingException("Hydrants: they have no fire flow. Give one, or leave their layer out.")
        fires = {"flow": flow, "residual_pressure": self.text(values, "FIRE_PRESSURE", context), "time": "peak"}
        return [{**fires, "ids": ids} if ids else fires] if flow else None

    def _ids(self, values: Values, name: str, context: QgsProcessingContext) -> list[str]:
        """Return those of a layer's features, or none if no layer is named."""
        if (source := self.parameterAsSource(values, name, context)) is None:
            return []
        fields = source.fields()
        named = self.text(values, f"{name}_ID", context)
        places = [place for place in map(fields.lookupField, [named] if named else _ID_FIELDS) if place >= 0]
        layer = f"Layer {source.sourceName()}"
        if not places:
            raise QgsProcessingException(f"{layer}: no field holds the IDs. Choose one, under Advanced Parameters.")
        ids = [feature[places[0]] for feature in source.getFeatures()]
        if not ids:
            raise QgsProcessingException(f"{layer}: no feature is picked. Select some, or leave the layer out.")
        if not all(isinstance(each, (str, int, float)) and each != "" for each in ids):
            raise QgsProcessingException(f"{layer}: a feature has no {fields[places[0]].name()}. Give each its ID.")
        return list(dict.fromkeys(f"{each:.15g}" if isinstance(each, float) else str(each) for each in ids))
