"""`wdn-epanet check`."""

from pathlib import Path
from typing import Annotated

import typer

from wdn_epanet.cli import flags
from wdn_epanet.cli.folders import default_folder
from wdn_epanet.cli.opening import open_report
from wdn_epanet.cli.studies import study_of
from wdn_epanet.cli.terminal import logging_to_terminal, say


def check(
    source: flags.StudyArgument,
    edited: Annotated[Path, typer.Argument(metavar="EDITED.inp", help="The study's network with a design in it.")],
    catalogue: flags.CatalogueFlag = None,
    min_pressure: flags.MinPressureFlag = None,
    sizing: flags.SizingFlag = None,
    stage: Annotated[
        str | None, typer.Option(metavar="NAME", help="The stage to hold it to.  [default: the last]")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write a report and the tables here.")] = None,
    opens: flags.Open = False,
    strict: flags.Strict = False,
    verbose: flags.Verbose = 0,
) -> None:
    """Price and simulate any design against the study."""
    from wdn_epanet.workflow import check as checking

    with logging_to_terminal(verbose):
        study = study_of(source, catalogue, min_pressure, {"sizing": sizing})
        result = checking.check(study, edited, stage=stage)
    say(str(result))
    if out or opens:
        with logging_to_terminal(verbose):
            folder = result.save(out or default_folder(study, "-check"))
        say(f"\nThe report is in {folder}")
        if opens:
            open_report(folder)
    raise typer.Exit(0 if result.verified and not (strict and result.warnings) else 1)
