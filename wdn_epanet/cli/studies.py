"""From a command's arguments to a study."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from wdn_epanet.study.schema import Study


def study_of(source: Path, catalogue: Path | None, min_pressure: str | None, flags: Mapping[str, object]) -> "Study":
    """Return the study in a file, or that of a bare model, with the flags that were given in place of its values."""
    from wdn_epanet.formulate import load_study
    from wdn_epanet.study.schema import Study

    values = {"catalogue": catalogue and catalogue.absolute(), "limits.min_pressure": min_pressure, **flags}
    given = {key: value for key, value in values.items() if value is not None}
    suffix = source.suffix.lower()
    is_model = suffix != ".toml" and (suffix in (".inp", ".net") or catalogue is not None)
    return Study(network=source).with_values(given) if is_model else load_study(source, given)
