"""Where the output goes when the user does not say."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from wdn_epanet.model.errors import InputError
from wdn_epanet.results.folder import OWN_NAMES, check_folder

if TYPE_CHECKING:
    from wdn_epanet.study.schema import Study


def default_folder(study: "Study", suffix: str = "") -> Path:
    """Return a folder named after the network: in the current folder or, if that is read-only, beside the network.

    A name that would put the output over an input gets "-design" after it.
    """
    network = study.network.path or Path(study.network.name)
    name = (network.stem.strip(". ") or "network") + suffix
    choices = [parent / each for parent in (Path(), network.parent) for each in (name, f"{name}-design")]
    for folder in choices:
        with suppress(InputError):
            check_folder(folder, OWN_NAMES, study.input_paths())
            return folder
    return choices[0]
