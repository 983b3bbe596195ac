"""What the commands print. Answers go to standard output; progress and warnings to standard error."""

import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from chemda import progress
from chemda.printable import printable
from chemda.report import wording
from chemda.tables import Json

_SECONDS_BETWEEN_LOG_LINES = 15


def say(text: str, to_error: bool = False) -> None:
    stream, text = sys.stderr if to_error else sys.stdout, printable(text)
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding), file=stream, flush=True)


@contextmanager
def progress_bars() -> Iterator[None]:
    """Show progress as bars on a terminal, and as a few plain lines in a log."""
    console = Console(stderr=True)
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    bars = Progress(*columns, TextColumn("{task.fields[remark]}", markup=False), console=console, transient=True)
    announced: set[str] = set()

    @contextmanager
    def bar(description: str, total: int | None) -> Iterator[progress.Advance]:
        task = bars.add_task(printable(description), total=total, remark="")
        try:
            yield lambda remark: bars.update(task, advance=1, remark=printable(remark))
        finally:
            bars.remove_task(task)

    @contextmanager
    def lines(description: str, total: int | None) -> Iterator[progress.Advance]:
        if description not in announced:
            announced.add(description)
            say(description, to_error=True)
        done, last = 0, time.monotonic()

        def advance(remark: str) -> None:
            nonlocal done, last
            done += 1
            if time.monotonic() - last > _SECONDS_BETWEEN_LOG_LINES:
                last = time.monotonic()
                say(f"{description}: {f'{done / total:.0%}' if total else remark}", to_error=True)

        yield advance

    if console.is_terminal:
        with bars, progress.listening(bar):
            yield
    else:
        with progress.listening(lines):
            yield


def show_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(f"Warning: {warning}", to_error=True)


def show_notes(warnings: Iterable[str], assumptions: Iterable[str]) -> None:
    show_warnings(warnings)
    for assumption in assumptions:
        say(f"Assumed: {assumption}", to_error=True)


def show_examples(descriptions: dict[str, str]) -> None:
    for name, description in descriptions.items():
        say(f"{name:{max(map(len, descriptions)) + 2}}{description}")


def show_result(summary: Json, folder: Path) -> None:
    show_warnings(summary["warnings"])
    for sentence in wording.answer(summary):
        say(sentence)
    say(f"Report: {folder / 'report.html'}")


def show_check(findings: Json) -> None:
    seconds, expected = findings["seconds"], findings["expected"]
    unknowns = ", ".join(f"{name} {count:,}" for name, count in findings["unknowns"].items())
    rows = [("Model", wording.model(findings["model"])), ("Unknowns", unknowns or "none")]
    for name, group in findings["observations"].items():
        purpose = {"validate": " for validation", "plan": " as a plan"}.get(group["use"], "")
        rows.append(("Observations", f"{name}: {group['used']:,} used{purpose}; left out: {wording.rejected(group)}"))
    wait, error = wording.duration(expected["seconds"]), findings["adjoint_error"]
    work = f"solver: roughly {expected['runs']:,} runs" if "runs" in expected else f"for {expected['cycles']:,} cycles"
    if findings["cases"] > 1:
        rows.append(("Sweep", f"{findings['cases']:,} cases; the cost expected is that of as many like the first"))
    rows += [
        ("Adjoint test", "none" if error is None else f"relative error {error:.1e}"),
        ("One run", ", ".join(f"{name} {wording.duration(value)}" for name, value in seconds.items())),
        ("Expected", f"{findings['solver']} {work}, in {wait}"),
        ("Memory", " of ".join(f"{size / 1e9:,.1f} GB" for size in findings["memory"].values() if size) + ", roughly"),
    ]
    say("The case is valid.")
    for label, text in rows:
        say(f"{label:14}{text}")
