"""The commands. Each imports the numerics only when it runs."""

import errno
import json
import shlex
import sys
import tempfile
from pathlib import Path
from typing import Annotated

import typer

import chemda
from chemda.cli import box, display, files, stats
from chemda.cli.files import Force
from chemda.errors import InputError, RunError

app = typer.Typer(
    help="Estimate emissions from atmospheric observations, with their uncertainty.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

Case = Annotated[Path, typer.Argument(metavar="CASE", help="The case file, in TOML.")]
_INTERRUPTED = 130  # the exit status after Ctrl-C


class _StoppedError(Exception):
    """The user pressed Ctrl-C in a run that can be resumed."""


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        display.say(f"chemda {version('chemda')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


@app.command()
def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write inputs and results.")] = Path("chemda-demo"),
    force: Force = False,
) -> None:
    """Write a synthetic case of fires and cities, run it, and score it against its truth."""
    with display.progress_bars():
        from chemda.studies.demo import run_demo

        result = run_demo(out, force)
    display.show_result(result.summary, out)


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="Leave it out to list the examples.")] = None,
    folder: Annotated[Path | None, typer.Argument(metavar="DIR", help="Where to write the case.")] = None,
    data: Annotated[Path | None, typer.Option(metavar="DIR", help="A folder that holds the example's files.")] = None,
    force: Force = False,
) -> None:
    """Write a commented case to start from."""
    from chemda.studies.examples import EXAMPLES, write_example

    if name is None:
        display.show_examples({key: entry.description for key, entry in EXAMPLES.items()})
        return
    if folder is None:
        raise InputError(f"say where to write it: chemda example {name} DIR")
    with display.progress_bars():
        case = write_example(name, folder, data, force)
    display.say(f"Wrote {case}. Next: chemda run {case} --out {folder / 'result'}")


@app.command()
def check(case: Case, as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False) -> None:
    """Validate a case; show its coverage, the adjoint test and the expected cost."""
    with display.progress_bars():
        findings = chemda.check(case)
    display.show_warnings(findings["warnings"])
    if as_json:
        print(json.dumps(findings, indent=2))
    else:
        display.show_check(findings)


@app.command()
def run(
    case: Case,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write the results.")],
    force: Force = False,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with a run that was stopped.")] = False,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Share independent model runs among N local processes.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Send them to a Dask scheduler on a trusted network.")
    ] = None,
) -> None:
    """Solve a case, and write result.nc, summary.json and report.html."""
    try:
        with display.progress_bars():
            result = chemda.run(case, out, force=force, resume=resume, workers=workers, scheduler=scheduler)
    except KeyboardInterrupt:
        raise _StoppedError(shlex.join(["chemda", "run", str(case), "--out", str(out), "--resume"])) from None
    display.show_result(result.summary, out)


@app.command()
def footprints(
    case: Case,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write the footprints and their case.")],
    force: Force = False,
) -> None:
    """Write a case's Jacobian, and a case that inverts through it without the model."""
    with display.progress_bars():
        from chemda.commands.footprints import CASE, write_footprints

        display.show_warnings(write_footprints(case, out, force))
    display.say(f"Wrote {out / CASE}. Next: chemda run {out / CASE} --out {out / 'result'}")


@app.command()
def reproduce(
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="Leave it out to list the papers.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Where to write figures and claims.")] = None,
    full: Annotated[bool, typer.Option("--full", help="Use the paper's sizes, which can take hours.")] = False,
    force: Force = False,
) -> None:
    """Repeat a paper's experiments, draw its figures and test its claims."""
    from chemda.studies.papers import PAPERS, reproduce_paper

    if name is None:
        display.show_examples(PAPERS)
        return
    if out is None:
        raise InputError(f"say where to write it: chemda reproduce {name} --out DIR")
    with display.progress_bars():
        summary = reproduce_paper(name, out, full, force)
    display.show_result(summary, out)


app.command()(files.inspect)
app.command()(files.convert)
app.command()(box.box)
app.add_typer(stats.app, name="stats")


def main() -> None:
    try:
        app(prog_name="chemda")
    except (InputError, RunError) as error:
        display.say(f"Error: {error}", to_error=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except _StoppedError as command:
        display.say(f"Stopped. To go on: {command}", to_error=True)
        sys.exit(_INTERRUPTED)
    except SystemExit as ending:
        if ending.code == _INTERRUPTED:
            display.say("Stopped. This command has no --resume; start it again.", to_error=True)
        raise
    except OSError as error:  # from a library's cache, a temporary folder or standard output
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        place = error.filename or f"the output, and in {tempfile.tempdir or 'TMPDIR'}"
        display.say(f"Error: the disk is full ({error.strerror}); make room for {place}", to_error=True)
        sys.exit(1)
    except MemoryError:
        print("Error: out of memory. Choose a coarser grid, a shorter window or fewer unknowns.", file=sys.stderr)
        sys.exit(1)
