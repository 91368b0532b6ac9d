"""The arguments and flags that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

StudyArgument = Annotated[Path, typer.Argument(metavar="STUDY", help="A study (.toml), or an EPANET model (.inp).")]
CatalogueFlag = Annotated[Path | None, typer.Option(metavar="FILE", help="The price list of pipes (.csv or .xlsx).")]
_PRESSURE_HELP = "At junctions with a demand: in the model's unit, or as '30 m' or '40 psi'."
MinPressureFlag = Annotated[str | None, typer.Option(metavar="VALUE", help=_PRESSURE_HELP)]
SizingFlag = Annotated[str | None, typer.Option(metavar="split|single", help="Two sizes, or one.  [default: split]")]
Gap = Annotated[float | None, typer.Option(metavar="PERCENT", help="Stop when proven this near.  [default: 0.5]")]
TimeLimit = Annotated[float | None, typer.Option(metavar="SECONDS", help="For each design.  [default: 60]")]
Method = Annotated[str | None, typer.Option(metavar="default|thesis", help="'thesis' is the 1991 method as published.")]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Local processes.  [default: every core]")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Of the search's random moves.  [default: 0]")]
Budget = Annotated[str | None, typer.Option(metavar="MONEY", help="Of capital. If it is too little, serve the most.")]
Verbose = Annotated[int, typer.Option("--verbose", "-v", count=True, help="Log the search; twice, each of its tasks.")]


Strict = Annotated[bool, typer.Option("--strict", help="Exit with 1 if a design has a warning, or a load that fails.")]
Open = Annotated[bool, typer.Option("--open", help="Open the report in the browser.")]
