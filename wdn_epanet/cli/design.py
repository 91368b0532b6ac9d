"""`wdn-epanet design`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from wdn_epanet.cli.folders import default_folder
from wdn_epanet.cli.studies import CatalogueOption, MinPressureOption, StudyArgument, study_of
from wdn_epanet.cli.terminal import live_line, say
from wdn_epanet.optimize.thesis.parameters import Parameters
from wdn_epanet.parallel.interrupt import finishing_on_interrupt

_THESIS_HELP = "A parameter of the 1991 method; repeat for more. The defaults: " + ", ".join(
    f"{name}={value:g}" for name, value in asdict(Parameters()).items()
)


def design(
    source: StudyArgument,
    catalogue: CatalogueOption = None,
    min_pressure: MinPressureOption = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The output folder.  [default: named after the network]")
    ] = None,
    sizing: Annotated[
        str | None,
        typer.Option(metavar="split|single", help="Two sizes in series a pipe, or one.  [default: split]"),
    ] = None,
    gap: Annotated[
        float | None, typer.Option(metavar="PERCENT", help="Stop when proven this near the optimum.  [default: 0.5]")
    ] = None,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Stop with the best design so far.  [default: 60]")
    ] = None,
    method: Annotated[
        str | None, typer.Option(metavar="default|thesis", help="'thesis' is the 1991 method as published.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Processes that search.  [default: every core]")
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Of the search's random moves.  [default: 0]")] = None,
    thesis: Annotated[list[str] | None, typer.Option(metavar="NAME=VALUE", help=_THESIS_HELP)] = None,
) -> None:
    """Find the cheapest design and verify it with EPANET.

    Flags override the study. Ctrl-C writes the best verified design so far.
    """
    from wdn_epanet.workflow import design as designing

    flags = {"sizing": sizing, "gap": gap, "time_limit": time_limit, "method": method, "seed": seed}
    study = study_of(source, catalogue, min_pressure, flags | _thesis_values(thesis or []))
    if thesis and study.method != "thesis":
        raise typer.BadParameter("it has no effect without --method thesis", param_hint="--thesis")
    folder = out or default_folder(study)
    with live_line() as show:
        result = designing.design(study, workers=workers, out=folder, on_progress=show)
    with finishing_on_interrupt():
        say(f"{result}\n\nThe {'design and its report are' if result.verified else 'report is'} in {folder}")
    raise typer.Exit(0 if result.verified else 1)


def _thesis_values(settings: list[str]) -> dict[str, str]:
    pairs = [setting.partition("=") for setting in settings]
    if not all(equals for _, equals, _ in pairs):
        raise typer.BadParameter("write it as NAME=VALUE, such as alpha=0.5", param_hint="--thesis")
    return {f"thesis.{name.strip().replace('-', '_')}": value for name, _, value in pairs}
