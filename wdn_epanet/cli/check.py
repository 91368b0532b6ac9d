"""`wdn-epanet check`."""

from pathlib import Path
from typing import Annotated

import typer

from wdn_epanet.cli.studies import CatalogueOption, MinPressureOption, StudyArgument, study_of
from wdn_epanet.cli.terminal import say


def check(
    source: StudyArgument,
    edited: Annotated[Path, typer.Argument(metavar="EDITED.inp", help="The study's network with a design in it.")],
    catalogue: CatalogueOption = None,
    min_pressure: MinPressureOption = None,
    sizing: Annotated[
        str | None, typer.Option(metavar="split|single", help="With 'single', a pipe in two sizes fails.")
    ] = None,
) -> None:
    """Price and simulate any design against the study."""
    from wdn_epanet.workflow import check as checking

    result = checking.check(study_of(source, catalogue, min_pressure, {"sizing": sizing}), edited)
    say(str(result))
    raise typer.Exit(0 if result.verified else 1)
