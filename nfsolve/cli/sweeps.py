"""`nfsolve sweep`: Snakemake, started on the packaged workflow."""

import os
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path
from typing import Annotated

import typer

from nfsolve.config.yamlfile import read_yaml
from nfsolve.errors import InputError
from nfsolve.locations import CONFIG_VARIABLE, SNAKEFILE, WORKFLOW_ROOT

#: The packaged profiles, and the extra that each needs.
_EXTRAS = {"slurm": "slurm", "cluster-generic": "cluster"}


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


def snakemake_arguments(words: list[str]) -> list[str]:
    """The user's words come last, so that they prevail."""
    arguments = []
    for previous, word in pairwise(["", *words]):
        if previous == "--profile":
            arguments.append(_profile(word))
        elif word.startswith("--profile="):
            arguments += ["--profile", _profile(word.partition("=")[2])]
        else:
            arguments.append(word)
    own = ["--workflow-profile", str(WORKFLOW_ROOT / "profiles/default"), "-s", SNAKEFILE]
    if not any(word.startswith(("--profile", "-j", "--jobs", "-e", "--executor")) for word in words):
        own += ["--cores", "all"]
    return [*own, *arguments]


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

    Anything after CONFIG goes to Snakemake: `verify` to fail on a bad rate, `-n` for a dry run,
    `--verbose` for its full log.

    Example: nfsolve sweep config.yaml --cores 4
    """
    words = context.args
    if "--help" in words or "-h" in words:
        print(context.get_help())
        return
    if words[:1] == ["--"]:
        words = words[1:]
    if cores:
        words = ["--cores", cores, *words]
    if profile:
        words = ["--profile", profile, *words]
    read_yaml(config)
    arguments = snakemake_arguments(words)
    os.environ[CONFIG_VARIABLE] = str(config.absolute())

    from snakemake.cli import main

    main(arguments)
