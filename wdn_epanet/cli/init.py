"""`wdn-epanet init`."""

from pathlib import Path
from typing import Annotated

import typer

from wdn_epanet.cli.terminal import say


def init(
    network: Annotated[Path, typer.Argument(metavar="MODEL.inp", help="An EPANET model.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write.  [default: beside the model]")
    ] = None,
) -> None:
    """Write a commented study and catalogue that fit a model."""
    from wdn_epanet.workflow.init import write_template

    written = write_template(network, out)
    study = next(path for path in written if path.suffix == ".toml")
    say("\n".join(f"Wrote {path}" for path in written))
    say(f'The prices are placeholders. Put in your own, then run:\n  wdn-epanet design "{study}"')
