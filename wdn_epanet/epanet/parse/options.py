"""[OPTIONS] and [TIMES]."""

from wdn_epanet.epanet.parse.content import ChosenWord, Content
from wdn_epanet.epanet.parse.fields import BadLine, Fields, correct_tokens, each_row, to_number
from wdn_epanet.model.units import DAY_S, US_FLOWS, Units

_OPTIONS = (
    "UNITs PRESSURE HEADLoss HYDRaulics QUALity MAP VERIfy UNBAlanced PATTern DEMAND BACKflow SEGMents SPECific "
    "EMITter MINImum REQuired TOLERance DIFFusivity DAMPLIMIT FLOWCHANGE HEADERROR VISCosity TRIALs ACCUracy HTOL "
    "QTOL RQTOL CHECKFREQ MAXCHECK"
)
_FLOW_UNITS = "CFS GPM AFD MGD IMGD LPS LPM CMH CMD MLD CMS SI"
_PRESSURE_UNITS = {"PSI": "psi", "KPA": "kPa", "METERS": "m", "BAR": "bar", "FEET": "ft"}
_LIGHTEST = 0.5  # specific gravities
_HEAVIEST = 2.0
_UNITS_OF_23 = ("CMS", "BAR", "FEET")
_SECOND_WORDS = {"SPECIFIC": "GRAVITY", "EMITTER": "EXPONENT", "DEMAND": "MULTIPLIER"}
_SECOND_WORDS |= {"MINIMUM": "PRESSURE", "REQUIRED": "PRESSURE", "PRESSURE": "EXPONENT"}
_MAY_BE_ZERO = ("TOLERANCE", "DIFFUSIVITY", "DAMPLIMIT", "FLOWCHANGE", "HEADERROR", "MINIMUM", "REQUIRED", "PRESSURE")
_TIMES = {
    "DURATION": "duration_s",
    "HYDRAULIC": "hydraulic_step_s",
    "QUALITY": "quality_step_s",
    "RULE": "rule_step_s",
    "PATTERN TIMESTEP": "pattern_step_s",
    "PATTERN START": "pattern_start_s",
    "REPORT TIMESTEP": "report_step_s",
    "REPORT START": "report_start_s",
    "START": "start_clock_s",
}


def clean_options(content: Content) -> None:
    each_row(content, {"OPTIONS": _option})
    flow = str(content.option("UNITS", "GPM"))
    pressure = _PRESSURE_UNITS[str(content.option("PRESSURE", "PSI" if flow in US_FLOWS else "METERS"))]
    content.units = Units(flow, pressure, float(content.option("SPECIFIC GRAVITY", 1.0)))
    if not _LIGHTEST <= (gravity := content.units.specific_gravity) <= _HEAVIEST:
        content.note(
            f"The specific gravity in {content.name} is {gravity:g}, where water has 1. Pressures and pumps' power are "
            "scaled by it, so correct it if it is a density."
        )
    _give_plain_units_to_22(content)


def clean_times(content: Content) -> None:
    each_row(content, {"TIMES": _time})
    times = content.times
    times.start_clock_s %= DAY_S
    times.pattern_step_s = times.pattern_step_s or 3600
    times.report_step_s = times.report_step_s or times.pattern_step_s
    times.hydraulic_step_s = min(times.hydraulic_step_s or 3600, times.pattern_step_s, times.report_step_s)
    tenth = max(times.hydraulic_step_s // 10, 1)
    times.rule_step_s = min(times.rule_step_s or tenth, times.hydraulic_step_s)
    times.quality_step_s = min(times.quality_step_s or tenth, times.hydraulic_step_s)


def note_pressure_use(content: Content, is_emitter: bool = False) -> None:
    """Tell the user if EPANET 2.2 would give one of the file's pressures another meaning than 2.3 does."""
    units = content.units
    if units.pressure in ("bar", "ft"):  # 2.2 does not open the file
        return
    in_22 = "psi" if units.is_us else "kPa" if units.pressure == "kPa" else "m"
    meant = content.plain_units.pressure if is_emitter else units.pressure
    if in_22 != meant or (in_22 == "m" and units.specific_gravity != 1):
        content.note(
            "EPANET 2.2 and 2.3 disagree on this file's pressure unit or specific gravity, in valve settings, controls "
            "or emitters. They are read as 2.3 reads them, so check the design in 2.3."
        )


def _option(line: Fields) -> None:
    if len(line) < 2:  # EPANET passes over an option without a value
        return
    name = line.keyword(0, _OPTIONS, "an option")
    if name == "HYDRAULICS" and line.match(1, "USE"):
        line.content.note("The option HYDRAULICS USE is passed over. Remove it before you run design.inp.")
    elif name not in ("HYDRAULICS", "MAP", "VERIFY", "SEGMENTS", "QUALITY") and not _choice(line, name):
        _value(line, name)


def _choice(line: Fields, name: str) -> bool:
    """Record an option that is a word, and return whether the line was one."""
    if name == "UNITS":
        value = line.keyword(1, _FLOW_UNITS, "a flow unit").replace("SI", "LPS")
    elif name == "HEADLOSS":
        value = line.keyword(1, "H-W D-W C-M", "a head loss formula")
    elif name == "PRESSURE" and not line.match(1, "EXP"):
        value = line.keyword(1, " ".join(_PRESSURE_UNITS), "a pressure unit")
    elif name == "DEMAND" and len(line) > 2 and line.match(1, "MODEL"):
        name = "DEMAND MODEL"
        value = line.keyword(2, "DDA PDA", "a demand model")
    elif name == "BACKFLOW":
        line.drop(["2.2"])
        line.refused_by("2.2", "BACKFLOW ALLOWED")
        value = line.keyword(2, "YES NO", "an answer") if len(line) > 2 else "YES"
    elif name == "UNBALANCED":
        value = line.keyword(1, "STOP CONTinue", "a way to treat an unbalanced network")
        if value == "CONTINUE" and len(line) > 2 and line[2].isascii() and line[2].isdigit():
            value += f" {line[2]}"
    elif name == "PATTERN":
        value = line[1]
        line.record_if_long(1)
    else:
        return False
    if name in ("UNITS", "PRESSURE") and value in _UNITS_OF_23:
        line.refused_by("2.2", f"the unit {value}")
    line.content.options[name] = ChosenWord(line.at, value)
    line.content.choices.append((name, ChosenWord(line.at, value)))
    return True


def _value(line: Fields, word: str) -> None:
    name, position = (f"{word} {_SECOND_WORDS[word]}", 2) if word in _SECOND_WORDS else (word, 1)
    if position < len(line):
        read = line.not_negative if word in _MAY_BE_ZERO else line.positive
        value = read(position, name.lower())
        if name == "EMITTER EXPONENT" and not 0.01 <= value <= 10:
            raise BadLine(f"the emitter exponent {value:g} is out of range", "Use a value near 0.5")
        line.content.options[name] = ChosenWord(line.at, value)


def _give_plain_units_to_22(content: Content) -> None:
    units = content.units
    plain = content.plain_units
    words = {"UNITS": plain.flow, "PRESSURE": "PSI" if plain.is_us else "METERS"}
    for name, (at, word) in content.choices:
        if words.get(name, word) != word:
            correct_tokens(content, at, {1: words[name]}, ["2.2"])
    changes = [("SPECIFIC GRAVITY", 2, plain.specific_gravity, units.specific_gravity)]
    pressures = dict.fromkeys(("MINIMUM PRESSURE", "REQUIRED PRESSURE"), content.pressure_scale)
    for name, scale in (pressures | {"FLOWCHANGE": content.flow_scale}).items():
        value = float(content.option(name, 0.0))
        changes.append((name, len(name.split()), value * scale, value))
    for name, position, wanted, found in changes:
        if name in content.options and wanted != found:
            correct_tokens(content, content.options[name].at, {position: str(wanted)}, ["2.2"])
    _keep_pressure_range_for_22(content)


def _keep_pressure_range_for_22(content: Content) -> None:
    """EPANET refuses a required pressure within 0.1 of the minimum, which a change of unit can bring about."""
    if "REQUIRED PRESSURE" not in content.options or content.pressure_scale >= 1:
        return
    at, required = content.options["REQUIRED PRESSURE"]
    least = float(content.option("MINIMUM PRESSURE", 0.0)) * content.pressure_scale + 0.1001
    if float(required) * content.pressure_scale < least:
        correct_tokens(content, at, {2: str(least)}, ["2.2"])


def _time(line: Fields) -> None:
    line.need(2, "a time option and its value")
    name = line.keyword(0, "DURAtion HYDRaulic QUALity RULE MINImum PATTern REPOrt STARt STATistic", "a time option")
    if name == "STATISTIC":
        line.keyword(-1, "NOne AVERAGE MINIMUM MAXIMUM RANGE", "a statistic")
        return
    if name in ("PATTERN", "REPORT"):
        name += " " + line.keyword(1, "TIMEstep STARt", f"a {name.lower()} time")
    has_unit = len(line) > 2 and line[-1][:1].isalpha()
    is_negative = (to_number(line[-1]) or 0.0) < 0 and not name.endswith("START")
    hours = 0.0 if is_negative else line.hours(len(line) - 1 - has_unit)
    if name in _TIMES:
        setattr(line.content.times, _TIMES[name], int(3600 * hours + 0.5))
