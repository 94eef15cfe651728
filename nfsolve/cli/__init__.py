"""The `nfsolve` command."""

import os
import sys
from typing import Annotated

import typer

from nfsolve.cli import configs, single, sweeps
from nfsolve.errors import NfsolveError
from nfsolve.sweep.files import explaining_disk_faults
from nfsolve.version import VERSION

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(single.run)
# Options after CONFIG are not parsed here: Snakemake's `-Cscheme=...` would be read as `-c heme=...`.
app.command(context_settings={"allow_extra_args": True, "allow_interspersed_args": False})(sweeps.sweep)
app.command()(configs.init)
app.command("list")(configs.catalogue)
app.command()(configs.check)


def _version(asked: bool) -> None:
    if asked:
        print(f"nfsolve {VERSION}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Solve neural field equations, and learn how wrong a simulation is, why, and what to change.

    Start with: nfsolve init && nfsolve sweep config.yaml --cores 2
    """


def main() -> None:
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
    for stream in (sys.stdout, sys.stderr):  # a name that the terminal cannot show must not stop the command
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with explaining_disk_faults():
            app(prog_name="nfsolve")
    except NfsolveError as error:
        sys.exit(f"nfsolve: {error}")
    except MemoryError:
        sys.exit("nfsolve: memory ran out. Lower `n` or `outputs`.")
