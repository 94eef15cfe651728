"""`nfsolve sweep`: Snakemake, started on the packaged workflow."""

import os
import re
import signal
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from nfsolve.cli.progress import progress_bar
from nfsolve.config.yamlfile import read_yaml
from nfsolve.errors import InputError
from nfsolve.invocation import config_option
from nfsolve.locations import SNAKEFILE, WORKFLOW_ROOT

_EXTRAS = {"slurm": "slurm", "cluster-generic": "cluster"}
_STEPS = re.compile(r"(\d+) of (\d+) steps \(.*\) done")
_CHATTER = re.compile(r"Select jobs|Execute \d+ jobs|Finished jobid|Touching output|\[\w{3} \w{3} .*\]$")


def _profile(name: str) -> str:
    """A folder of the user's own, or else a packaged profile: `slurm` or `profiles/slurm`."""
    packaged = name.removeprefix("profiles/").rstrip("/")
    if Path(name).exists() or packaged not in _EXTRAS:
        return name
    if not find_spec(f"snakemake_executor_plugin_{packaged.replace('-', '_')}"):
        raise InputError(
            f'the {packaged} profile needs an extra. In a checkout: pip install ".[{_EXTRAS[packaged]}]"'
        )
    return str(WORKFLOW_ROOT / "profiles" / packaged)


def snakemake_command(config: Path, cores: str | None, profile: str | None, extra: list[str]) -> list[str]:
    own = ["--config", config_option(config)]
    if given := [
        i for i, word in enumerate(extra) if word in ("--config", "-C")
    ]:  # a second would replace ours
        own, extra = [], [*extra[: given[-1]], *own, *extra[given[-1] + 1 :]]
    if profile:
        own += ["--profile", _profile(profile)]
    if cores or not (profile or any(word.startswith(("-j", "--jobs", "-e", "--executor")) for word in extra)):
        own += ["--cores", cores or "all"]
    default = WORKFLOW_ROOT / "profiles" / "default"
    return [
        sys.executable,
        "-m",
        "snakemake",
        *own,
        "--workflow-profile",
        str(default),
        "-s",
        SNAKEFILE,
        *extra,
    ]


def _follow(command: list[str]) -> int:
    """Run Snakemake with its running commentary turned into a progress bar."""
    with (
        progress_bar() as bar,
        subprocess.Popen(command, stderr=subprocess.PIPE, text=True, errors="replace") as child,
    ):
        signal.signal(
            signal.SIGINT, lambda *_: None
        )  # the terminal tells Snakemake too, which then cleans up
        signal.signal(signal.SIGTERM, lambda *_: child.terminate())
        task = bar.add_task("jobs", total=None)
        for line in child.stderr or ():
            if steps := _STEPS.match(line):
                bar.update(task, completed=int(steps[1]), total=int(steps[2]))
            elif not _CHATTER.match(line):
                bar.console.out(line.rstrip("\n"), highlight=False)
    return child.returncode


def sweep(
    context: typer.Context,
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="A YAML file of problems and studies.")],
    cores: Annotated[str | None, typer.Option("--cores", "-c", metavar="N", help="By default all.")] = None,
    profile: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="slurm, cluster-generic, or a Snakemake profile's folder."),
    ] = None,
) -> None:
    """Run a config's studies into ./results, reusing every run that is already there.

    Anything after CONFIG goes to Snakemake: `verify` to fail on a bad rate, `-n` for a dry run.

    Example: nfsolve sweep config.yaml --cores 4
    """
    read_yaml(config)
    command = snakemake_command(config, cores, profile, context.args)
    if not sys.stderr.isatty():
        os.execv(command[0], command)
    raise typer.Exit(_follow(command))
