"""`wdn-epanet open`, and `--open`: results in the programs that show them."""

import os
import shutil
import subprocess
import webbrowser
from pathlib import Path
from typing import Annotated

import typer

from wdn_epanet.cli.terminal import say
from wdn_epanet.model.errors import Fault, InputError
from wdn_epanet.results.folder import DESIGN, REPORT

_PROGRAMS = ("Epanet2w", "epanet-ui")
_INSTALL_FOLDERS = ("ProgramFiles(x86)", "ProgramFiles", "LOCALAPPDATA")  # Windows' variables that name them
_PROGRAM_HELP = "EPANET's program.  [default: one on the PATH, or in Program Files]"


def open_design(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="An output folder, or one of its .inp files.")],
    program: Annotated[Path | None, typer.Option(metavar="FILE", envvar="EPANET_PROGRAM", help=_PROGRAM_HELP)] = None,
) -> None:
    """Open a design in EPANET's own program."""
    model = (folder if folder.suffix.lower() == ".inp" else folder / DESIGN).absolute()
    if not model.is_file():
        raise InputError([Fault(str(model), "", "There is no such file", "Name the output folder of a design")])
    remedy = f"Name it with --program, or open {model} in it yourself"
    if (found := program or installed_program()) is None:
        raise InputError([Fault("", "", "EPANET's program was not found", remedy)])
    nowhere = subprocess.DEVNULL
    try:
        subprocess.Popen([found, model], stdin=nowhere, stdout=nowhere, stderr=nowhere, start_new_session=True)
    except OSError as error:
        raise InputError([Fault(str(found), "", f"It cannot be started ({error.strerror})", remedy)]) from None
    say(f"Opening {model} in {found}")


def installed_program() -> Path | None:
    """Of several versions of one program, the last by name is the newest."""
    roots = [Path(os.environ[name]) for name in _INSTALL_FOLDERS if name in os.environ]
    for name in _PROGRAMS:
        if on_path := shutil.which(name):
            return Path(on_path)
        patterns = (f"EPANET*/{name}.exe", f"Programs/EPANET*/{name}.exe")
        if installed := [path for root in roots for pattern in patterns for path in root.glob(pattern)]:
            return max(installed, key=lambda path: path.parent.name.replace(" ", ""))
    return None


def open_report(folder: Path) -> None:
    report = (folder / REPORT).absolute()
    if not webbrowser.open(report.as_uri()):
        say(f"No browser was found. Open {report} yourself.", err=True)
