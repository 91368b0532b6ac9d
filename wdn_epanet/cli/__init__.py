"""The `wdn-epanet` command. Each subcommand imports the library only when it runs, so that `--help` is quick."""

import atexit
import io
import signal
import sys
from collections.abc import Sequence
from importlib.metadata import version
from typing import Annotated

import typer

from wdn_epanet.cli.check import check
from wdn_epanet.cli.compare import compare
from wdn_epanet.cli.design import design
from wdn_epanet.cli.init import init
from wdn_epanet.cli.opening import open_design
from wdn_epanet.cli.qgis_plugin import qgis_plugin
from wdn_epanet.cli.sweep import sweep
from wdn_epanet.cli.terminal import say
from wdn_epanet.model.errors import InputError
from wdn_epanet.model.wording import counted
from wdn_epanet.parallel.interrupt import ENDING_SIGNALS, interrupting_on_ending_signals

BAD_INPUT = 2

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (design, check, compare, sweep, init):
    app.command()(command)
app.command("open")(open_design)
app.command()(qgis_plugin)


def _show_version(asked: bool) -> None:
    if asked:
        say(f"wdn-epanet {version('wdn-epanet')}")
        raise typer.Exit


@app.callback()
def _overview(
    _: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")] = False,
) -> None:
    """Least-cost design of water distribution networks, with a proven bound, verified by EPANET.

    Exit 0: a verified design, or the best within a budget. 1: there is none, the check failed, or --strict met a
    warning. 2: bad input.
    """


def main(arguments: Sequence[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # an ID may be in a script that the console lacks
            stream.reconfigure(errors="backslashreplace")
    try:
        with interrupting_on_ending_signals():
            app(arguments, prog_name="wdn-epanet")
    except InputError as error:
        heading = f"{counted(len(error.faults), 'fault')} in the input:"
        say("\n".join([heading, *(f"- {fault}" for fault in error.faults)]), err=True)
        sys.exit(BAD_INPUT)
    except MemoryError:
        say("The study needs more memory than there is. Try fewer workers, loads or sizes.", err=True)
        sys.exit(BAD_INPUT)
    except OSError as error:  # such as a full disk under EPANET's temporary files
        say(f"The run stopped: {error}", err=True)
        sys.exit(BAD_INPUT)
    finally:  # Python takes a moment to shut down, and a Ctrl-C then would replace the exit code
        for number in (signal.SIGINT, *ENDING_SIGNALS):
            atexit.register(signal.signal, number, signal.SIG_IGN)
