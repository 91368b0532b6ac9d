"""`wdn-epanet compare`."""

from pathlib import Path
from typing import Annotated

import typer

from wdn_epanet.cli.terminal import logging_to_terminal, say


def compare(
    first: Annotated[Path, typer.Argument(metavar="DIR", help="The output folder of a run.")],
    second: Annotated[Path, typer.Argument(metavar="DIR", help="That of another.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write a page with a map, and the tables, here.")
    ] = None,
) -> None:
    """List the works, costs and limits that differ between two results."""
    from wdn_epanet.workflow import compare as comparing

    comparison = comparing.compare(first, second)
    say(str(comparison))
    if out:
        with logging_to_terminal(0):
            say(f"\nThe map is in {comparison.save(out)}")
