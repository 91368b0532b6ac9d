"""`wdn-epanet qgis-plugin`."""

import io
import json
import zipfile
from importlib.metadata import metadata
from pathlib import Path
from typing import Annotated

import typer

from wdn_epanet.cli.terminal import say
from wdn_epanet.model.errors import Fault, InputError
from wdn_epanet.parallel.interpreter import interpreter
from wdn_epanet.results.folder import write_file

PLUGIN = "wdn_epanet_design"  # its folder in QGIS, and the name of its package there
_SOURCE = Path(__file__).parent.parent / "qgis_plugin"
_METADATA = """\
[general]
name=wdn-epanet
version={Version}
description={Summary}
about=Finds the cheapest pipes, pumps, tanks and valves for an EPANET model, and loads the design as layers.
author={Author}
qgisMinimumVersion=3.22
hasProcessingProvider=yes
category=Analysis
tags=epanet,water,design
"""


def qgis_plugin(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The zip, or a folder for it.")] = Path(),
) -> None:
    """Write the QGIS plug-in, as a zip that knows where this installation is."""
    path = out if out.suffix.lower() == ".zip" else out / "wdn-epanet-qgis.zip"
    if (python := interpreter()) is None:
        raise InputError([Fault("", "", "This installation has no Python to start", "Install it in a venv")])
    if not write_file(path, _archive(python)):
        raise InputError([Fault(str(path), "", "It is open in another program", "Close it, or choose another name")])
    say(f"Wrote {path.absolute()}")
    say(
        "In QGIS, choose Plugins > Manage and Install Plugins > Install from ZIP. It is then in the Processing Toolbox."
    )


def _archive(python: str) -> bytes:
    about = metadata("wdn-epanet")
    files = {path.name: path.read_text(encoding="utf-8") for path in sorted(_SOURCE.glob("*.py"))}
    files["metadata.txt"] = _METADATA.format_map(about)
    files["installation.json"] = json.dumps({"python": python, "version": about["Version"]})
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(f"{PLUGIN}/{name}", text)
    return content.getvalue()
