"""The blocks of a study file. Values stay as the user wrote them; `formulate` converts them to SI."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator

from wdn_epanet.model.errors import InputError
from wdn_epanet.study import fields as f
from wdn_epanet.study.fields import NOT_NEGATIVE, POSITIVE, FrozenMap, at_most
from wdn_epanet.study.validation import faults_of

ActionName = Literal["keep", "replace", "duplicate", "clean", "omit"]
MAX_UNITS = 12


class Block(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise InputError(faults_of(error, type(self), values, "")) from None

    # Tells pydantic that this __init__ adds no validation, so that it does not call it for nested blocks.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]


class PipeLimits(Block):
    """The limits that a group of pipes may have of its own."""

    max_velocity: Annotated[f.Velocity, POSITIVE] | None = None
    min_velocity: Annotated[f.Velocity, POSITIVE] | None = None
    max_gradient: Annotated[f.Gradient, POSITIVE] | None = None


class LoadLimits(PipeLimits):
    """The limits that a load may have of its own."""

    min_pressure: f.Pressure = 0.0
    min_pressure_no_demand: f.Pressure = 0.0
    max_pressure: f.Pressure | None = None
    min_flow: Annotated[f.Flow, NOT_NEGATIVE] = 0.0
    min_segment: Annotated[f.Length, NOT_NEGATIVE] = "1 m"
    min_resilience: Annotated[f.Number, at_most(1)] | None = None
    nodes: f.TableSource | None = None


class Limits(LoadLimits):
    """What a design must meet. A bare number is in the model's unit; a string such as "30 m" names its own."""

    max_static_pressure: f.Pressure | None = None
    min_diameter: Annotated[f.Diameter, NOT_NEGATIVE] | None = None
    taper: bool = False
    resilience: Literal["todini", "network"] = "todini"

    if TYPE_CHECKING:  # or a type checker would ask for the types that are stored, not those that are accepted

        def __init__(self, **values: Any) -> None: ...


class Where(Block):
    """Conditions that must all hold, in the model as it stands."""

    diameter_under: Annotated[f.Diameter, POSITIVE] | None = None
    roughness_under: Annotated[f.Number, POSITIVE] | None = None
    touches: f.Id | None = None  # a tag of either end
    id_like: f.Id | None = None
    inside: f.AreaSource | None = None


class Selection(Block):
    ids: f.Many[f.Id] | None = None
    tag: f.Id | None = None
    where: Where | None = None


class Growth(Selection):
    name: f.Id = ""
    multiplier: f.Amount | None = None
    extra: Annotated[f.Flow, NOT_NEGATIVE] | None = None  # in all, shared evenly


class Cleaning(Block):
    roughness: f.Amount
    cost: f.Amount


class PipesBlock(PipeLimits, Selection):
    """A key that is None leaves what earlier blocks said."""

    actions: Annotated[f.Many[ActionName], Field(min_length=1)] | None = None
    sizes: Annotated[f.Many[f.SizeName], Field(min_length=1)] | None = None
    catalogue: f.TableSource | None = None
    clean: Cleaning | None = None
    same_size: bool | None = None
    min_diameter: Annotated[f.Diameter, NOT_NEGATIVE] | None = None
    fixed_cost: f.Amount | None = None


class LoadBlock(LoadLimits):
    """A steady state. Only the limits that it sets replace the study's."""

    name: f.FileName
    time: f.Moment = 0.0
    multiplier: f.Amount = 1.0
    demands: f.ByName[f.Flow] = FrozenMap()
    extra_demands: f.ByName[f.Flow] = FrozenMap()
    levels: f.ByName[f.Length] = FrozenMap()
    closed: f.Many[f.Id] = ()
    supply: f.ByName[f.Flow] = FrozenMap()
    weight: f.Amount = 1.0  # of each of its loads, in the service


class NamedLoad(LoadBlock):
    hours_per_day: Annotated[f.Number, at_most(24)] | None = None
    hours_per_year: Annotated[f.Number, at_most(8784)] | None = None


class Fires(LoadBlock, Selection):
    """One load for each selected junction, with the fire flow on top of its demand."""

    name: f.FileName = "fire"
    flow: Annotated[f.Flow, POSITIVE]
    residual_pressure: f.Pressure
    duration: f.Time = 0.0


class Outages(LoadBlock, Selection):
    """One load for each selected link, with that link closed."""

    name: f.FileName = "outage"
    skip_cut_off: bool = False  # leave out the links that are a customer's only feed
    duration: f.Time = 0.0


class PumpBlock(Block):
    ids: Annotated[f.Many[f.Id], Field(min_length=1)] | None = None  # several that all take one model
    id: Annotated[f.Id, Field(validate_default=True)] = ""
    max_head: Annotated[f.Length, POSITIVE] | None = None
    cost_per_flow_head: f.Amount | None = None
    efficiency: f.Efficiency = 0.75
    cost_per_kw: f.Amount | None = None
    catalogue: f.TableSource | None = None
    actions: Annotated[f.Many[Literal["keep", "replace", "duplicate", "omit"]], Field(min_length=1)] | None = None
    operation: Literal["as-is", "levels", "schedule"] = "as-is"
    max_starts: Annotated[int, Field(ge=0)] | None = None
    units: Annotated[f.Many[Annotated[int, Field(ge=1, le=MAX_UNITS)]], Field(min_length=1)] | None = None
    standby: Annotated[int, Field(ge=0, le=MAX_UNITS)] | None = None
    speeds: Annotated[f.Many[f.Speed], Field(min_length=1)] | None = None
    drive_cost: f.Amount | None = None
    operating_range: f.Many[f.FlowShare] | None = None

    @field_validator("id")
    @classmethod
    def _is_named_once(cls, name: str, info: ValidationInfo) -> str:
        has_ids = info.data.get("ids", ()) is not None  # `ids` is absent here if it was itself refused
        if name and has_ids:
            raise ValueError("The block has both id and ids", "Keep one")
        if not (name or has_ids):
            raise ValueError("This key is missing", "Add it")
        return name

    @property
    def names(self) -> tuple[str, ...]:
        """The IDs of its pumps."""
        return (self.id,) if self.id else self.ids or ()


def loses_own_curves(pump: PumpBlock) -> bool:
    """Tell whether no design runs the pump that the model has."""
    return pump.max_head is not None or bool(pump.catalogue and not {"keep", "duplicate"} & set(pump.actions or ()))


class TankBlock(Block):
    id: f.Id
    max_raise: Annotated[f.Length, NOT_NEGATIVE] | None = None
    cost_per_height: f.Amount | None = None
    cost_per_volume: f.Amount | None = None
    reserve: Annotated[f.Volume, NOT_NEGATIVE] | None = None
    catalogue: f.TableSource | None = None
    actions: Annotated[f.Many[Literal["keep", "replace", "enlarge", "omit"]], Field(min_length=1)] | None = None
    interpolate: bool = False
    min_level: Annotated[f.Length, NOT_NEGATIVE] | None = None
    recover: f.Fall | None = None  # how much lower it may end; false for any, true for none
    may_empty: bool | None = None


class ValveBlock(Block):
    """With an `id` it sets a PRV of the model. Otherwise it offers new valves on some pipes."""

    id: f.Id = ""
    pipes: f.Many[f.Id] | None = None
    tag: f.Id | None = None
    where: Where | None = None
    kind: Literal["prv", "break-tank"] | None = None
    cost: f.Amount | None = None
    settings: Annotated[f.Many[Annotated[f.Pressure, NOT_NEGATIVE]], Field(min_length=1)] | None = None
    setting_range: f.Many[Annotated[f.Pressure, NOT_NEGATIVE]] | None = None


class Economics(Block):
    """Stages need only the interest rate. To price energy takes its price and the life."""

    energy_price: f.EnergyPrice | None = None  # a kWh, or "model" for the file's own tariffs
    interest_rate: f.Rate = 0.0
    life_years: Annotated[f.Number, POSITIVE] | None = None
    demand_charge_days: Annotated[f.Number, POSITIVE] | None = None  # the billing period; by default the run


class StageBlock(Block):
    name: f.FileName
    year: Annotated[f.Number, at_most(200)]  # from now
    set: f.Changes = FrozenMap()
    budget: f.Amount | None = None


class Thesis(Block):
    """Parameters of the 1991 method. One that is left out keeps the method's default."""

    alpha: Annotated[f.Number, POSITIVE] | None = None
    alpha_factor: Annotated[f.Number, POSITIVE, at_most(1)] | None = None
    first_gap_percent: Annotated[f.Number, Field(gt=0, lt=100)] | None = None
    gap_factor: Annotated[f.Number, Field(gt=0, lt=1)] | None = None
    branchings: Annotated[int, Field(ge=1)] | None = None
    bundle_size: Annotated[int, Field(ge=3)] | None = None
    local_steps: Annotated[int, Field(ge=1)] | None = None
    local_tolerance: Annotated[f.Number, POSITIVE] | None = None
