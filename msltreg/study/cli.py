"""The `msltreg` command. Each subcommand imports what it needs, so that help does not wait for it."""

import errno
import io
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from msltreg._core.errors import DataError, ModelError, MsltWarning
from msltreg.version import __version__

BAD_INPUT, INTERRUPTED = 2, 130

_PATH = click.Path(path_type=Path)
_study = click.argument("study", type=_PATH)
_data = click.option(
    "--data", type=_PATH, multiple=True, help="A data file to use in place of the study's. Repeat it for imputations."
)
_jobs = click.option("--jobs", type=click.IntRange(min=1), help="The cores for the whole run. By default, all.")


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="msltreg")
def main() -> None:
    """Multistate life tables from regression.

    Start with `msltreg demo`, or with `msltreg init` on your own data.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a label may lie outside the terminal's code page


@main.command()
@_study
@click.option("--out", type=_PATH, help="The folder for the results. By default, `results` beside the study file.")
@_data
@_jobs
def run(study: Path, out: Path | None, data: tuple[Path, ...], jobs: int | None) -> None:
    """Fit a study's model, and write its tables and report."""
    with _plainly():
        from msltreg.study.commands import run_study

        click.echo(run_study(study, out, data, jobs))


@main.command()
@_study
@_data
def check(study: Path, data: tuple[Path, ...]) -> None:
    """Describe a study's data and find faults, without fitting."""
    with _plainly():
        from msltreg.study.commands import check_study

        for paragraph in check_study(study, data):
            click.echo(paragraph)


@main.command()
@click.argument("data", type=_PATH)
@click.option("--out", type=_PATH, default="study.toml", show_default=True, help="The file to write. It must be new.")
@click.option("--sheet", help="The name of the sheet, in a workbook with several.")
def init(data: Path, out: Path, sheet: str | None) -> None:
    """Draft a study file from the columns of a data file."""
    with _plainly():
        from msltreg.study.init.draft import write_draft

        click.echo(write_draft(data, out, sheet))


@main.command()
@click.argument("folder", metavar="[DIR]", type=_PATH, default="demo")
@click.option("--survey", is_flag=True, help="Use a simulated ageing survey, in a Stata file, in place of the cohort.")
@_jobs
def demo(folder: Path, survey: bool, jobs: int | None) -> None:
    """Write example data and a study file to DIR, and run it.

    DIR is `demo` by default. Files there that you have edited are kept.
    """
    with _plainly():
        from msltreg.study.commands import run_study
        from msltreg.study.demo import write_demo, write_survey_demo

        study, notes = write_survey_demo(folder) if survey else write_demo(folder)
        click.echo("\n".join([*notes, ""]))
        click.echo(run_study(study, None, (), jobs))


@contextmanager
def _plainly() -> Iterator[None]:
    """Warnings as single lines, each once, and faults of the input as a message with no traceback."""
    shown: set[str] = set()

    def show(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        if (text := _in_study_terms(str(message))) not in shown:
            shown.add(text)
            code = getattr(category, "code", "")
            click.echo(f"Warning: {text}{f' [{code}]' if code else ''}", err=True)

    try:
        with warnings.catch_warnings(action="always", category=MsltWarning):
            warnings.showwarning = show
            yield
    except (KeyboardInterrupt, DataError, ModelError, MemoryError, OSError) as error:
        if isinstance(error, OSError) and error.errno == errno.EPIPE:  # click ends quietly when its reader has gone
            raise
        is_interrupted = isinstance(error, KeyboardInterrupt)
        for line in [*([] if is_interrupted else [f"Error: {_problem(error)}"]), *getattr(error, "__notes__", [])]:
            click.echo(line, err=True)
        sys.exit(INTERRUPTED if is_interrupted else BAD_INPUT)


def _problem(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return "There is not enough memory. Use fewer profiles, replicates or --jobs."
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}." if error.filename else str(error)
    return _in_study_terms(str(error))


def _in_study_terms(message: str) -> str:
    """The package's remedies are written for Python. The options that they name are keys of a study file too."""
    message = re.sub(r"read_table\(\.\.\., (.*?)\)(?=[ .,]|$)", r"\1 (beside `file` in the study file)", message)
    return re.sub(r"(?<==)(True|False)\b|(?<=file\) or )False\b", lambda word: word[0].lower(), message)
