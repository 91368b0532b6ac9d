"""`wdn-epanet sweep`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wdn_epanet.cli import flags
from wdn_epanet.cli.folders import default_folder
from wdn_epanet.cli.studies import study_of
from wdn_epanet.cli.terminal import logging_to_terminal, say
from wdn_epanet.model.wording import counted

if TYPE_CHECKING:
    import pandas as pd

INTERRUPTED = 130
MOST_ROWS = 30


def sweep(
    source: flags.StudyArgument,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B", help="A study key and its values. Repeat it for a grid of every combination."),
    ] = None,
    cases: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table with a column for each key and a row for each case.")
    ] = None,
    catalogue: flags.CatalogueFlag = None,
    min_pressure: flags.MinPressureFlag = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The output folder.  [default: the network's name and -sweep]")
    ] = None,
    sizing: flags.SizingFlag = None,
    gap: flags.Gap = None,
    time_limit: flags.TimeLimit = None,
    method: flags.Method = None,
    seed: flags.Seed = None,
    workers: flags.Workers = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the cases on this Dask scheduler's workers.")
    ] = None,
    strict: flags.Strict = False,
    verbose: flags.Verbose = 0,
) -> None:
    """Design a study for each of several values: limits, demand, prices or any other key.

    Run it again to resume: only cases that are missing, or whose inputs changed, are designed.
    """
    if bool(vary) == bool(cases):
        raise typer.BadParameter("give one, as in --vary limits.min_pressure=25,30", param_hint="--vary, --cases")
    from wdn_epanet.workflow.sweep import run
    from wdn_epanet.workflow.sweep.cases import parse_grid

    values = {"sizing": sizing, "gap": gap, "time_limit": time_limit, "method": method, "seed": seed}
    study = study_of(source, catalogue, min_pressure, values)
    folder = out or default_folder(study, "-sweep")
    try:
        with logging_to_terminal(verbose):
            table = run.sweep(study, cases or parse_grid(vary or []), out=folder, workers=workers, scheduler=scheduler)
    except KeyboardInterrupt:
        say(f"Interrupted. The cases that had ended are in {folder}; run the same command to go on.", err=True)
        raise typer.Exit(INTERRUPTED) from None
    say(_summary(table, folder))
    is_partial = table["status"] == "partial"
    has_faults = (table["warnings"].astype(bool) | is_partial).any()
    raise typer.Exit(0 if (table["verified"] | is_partial).any() and not (strict and has_faults) else 1)


def _summary(table: "pd.DataFrame", folder: Path) -> str:
    from wdn_epanet.report import cells

    figures = table.loc[:, :"verified"].join(table.filter(["service", "warnings"]))
    shown = cells.table(figures, MOST_ROWS, verbatim=list(table).index("status"))
    verified = f"{table['verified'].sum():,} of {counted(len(table), 'case')} had a design that EPANET verified."
    if partial := (table["status"] == "partial").sum():
        verified += f" In {partial:,} the budget leaves loads that fail."
    whereabouts = f"sweep.csv, sweep.html and a folder for each case are in {folder}"
    return "\n".join([cells.as_text(shown), "", verified, whereabouts])
