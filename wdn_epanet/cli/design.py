"""`wdn-epanet design`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wdn_epanet.cli import flags
from wdn_epanet.cli.folders import default_folder
from wdn_epanet.cli.opening import open_report
from wdn_epanet.cli.studies import study_of
from wdn_epanet.cli.terminal import live_line, logging_to_terminal, say
from wdn_epanet.model.errors import Fault, InputError
from wdn_epanet.optimize.thesis.parameters import ThesisParameters
from wdn_epanet.parallel.interrupt import finishing_on_interrupt

if TYPE_CHECKING:
    from wdn_epanet.workflow.result import Result

_THESIS_DEFAULTS = ", ".join(f"{name}={value:g}" for name, value in asdict(ThesisParameters()).items())
_THESIS_HELP = f"A parameter of the 1991 method; repeat for more. The defaults: {_THESIS_DEFAULTS}"


def design(
    source: flags.StudyArgument,
    catalogue: flags.CatalogueFlag = None,
    min_pressure: flags.MinPressureFlag = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The output folder.  [default: named after the network]")
    ] = None,
    sizing: flags.SizingFlag = None,
    gap: flags.Gap = None,
    time_limit: flags.TimeLimit = None,
    method: flags.Method = None,
    workers: flags.Workers = None,
    seed: flags.Seed = None,
    thesis: Annotated[list[str] | None, typer.Option(metavar="NAME=VALUE", help=_THESIS_HELP)] = None,
    start: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Begin from the design in this output folder.")
    ] = None,
    stay: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the projects in this output folder that are still needed.")
    ] = None,
    budget: flags.Budget = None,
    opens: flags.Open = False,
    strict: flags.Strict = False,
    verbose: flags.Verbose = 0,
) -> None:
    """Find the cheapest design and verify it with EPANET.

    Flags override the study. Ctrl-C writes the best verified design so far.
    """
    from wdn_epanet.workflow import design as designing
    from wdn_epanet.workflow.result import Result

    values = {"sizing": sizing, "gap": gap, "time_limit": time_limit, "method": method, "seed": seed, "budget": budget}
    study = study_of(source, catalogue, min_pressure, values | _thesis_values(thesis or []))
    if thesis and study.method != "thesis":
        raise typer.BadParameter("it has no effect without --method thesis", param_hint="--thesis")
    folder = out or default_folder(study)
    if (earlier := Result.load(start) if start else None) and not earlier._has_design:
        raise InputError([Fault(str(start), "", "It holds no verified design to start from", "Name another folder")])
    with logging_to_terminal(verbose), live_line() as show:
        result = designing.design(study, workers=workers, start=earlier, stay=stay, out=folder, on_progress=show)
    with finishing_on_interrupt():
        say(f"{result}\n\n{_whereabouts(result, folder)}")
    if opens and result._folder:
        open_report(result._folder)
    is_faultless = result.verified and not result.warnings
    raise typer.Exit(0 if (is_faultless if strict else result._has_design) else 1)


def _whereabouts(result: "Result", folder: Path) -> str:
    if result._folder is None:
        return f"Nothing was written, so {folder} is as it was."
    return f"The {'design and its report are' if result._has_design else 'report is'} in {result._folder}"


def _thesis_values(settings: list[str]) -> dict[str, str]:
    pairs = [setting.partition("=") for setting in settings]
    if not all(equals for _, equals, _ in pairs):
        raise typer.BadParameter("write it as NAME=VALUE, such as alpha=0.5", param_hint="--thesis")
    return {f"thesis.{name.strip().replace('-', '_')}": value for name, _, value in pairs}
