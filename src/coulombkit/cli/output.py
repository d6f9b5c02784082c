"""Where a command's results, warnings and errors go, and the exit status that they give."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import click

from coulombkit.core.archive import check_writable
from coulombkit.core.errors import InputError
from coulombkit.core.figure import check_format
from coulombkit.core.result import Result
from coulombkit.core.text import printable
from coulombkit.report.lines import csv_lines, json_line
from coulombkit.report.store import save

BAD_INPUT, UNFINISHED = 2, 3


def complain(level: str, message: object) -> None:
    """One line on standard error."""
    click.echo(f"{level}: {printable(str(message))}", err=True)


def check_unused(path: str, taken: Iterable[str | None]) -> None:
    """Refuse to write over a file that the run reads or writes under any name."""
    if os.path.realpath(path) in {os.path.realpath(name) for name in taken if name}:
        raise InputError(f"{path}: this run already uses that file. Give another name.")


def numbered(name: str, number: int, several: bool) -> Path:
    """The file for one result: `map-2.png` for the second of several."""
    path = Path(name)
    return path.with_stem(f"{path.stem}-{number}") if several else path


@dataclass
class Output:
    """Prints results as they come, and writes the files at the end."""

    as_json: bool
    as_csv: bool
    path: str | None
    plot: str | None
    quiet: bool
    _results: list[Result] = field(default_factory=list)
    _failed: bool = False

    def __post_init__(self) -> None:
        if self.as_json and self.as_csv:
            raise InputError("Give --json or --csv, not both.")
        for path in filter(None, (self.path, self.plot)):
            check_writable(path)
        if self.plot:
            check_format(self.plot)

    def protect(self, *names: str | tuple[str, ...] | None) -> None:
        """Refuse to write over these files, or one output over the other."""
        flat = [
            n for name in filter(None, names) for n in ([name] if isinstance(name, str) else name)
        ]
        for path in filter(None, (self.path, self.plot)):
            check_unused(path, flat)
            flat.append(path)

    def show(self, result: Result, source: str = "") -> None:
        """Print a result, and its warnings, which begin with `source` if there is one."""
        if self.as_json:
            click.echo(json_line(result))
        elif self.as_csv:
            click.echo(csv_lines(result, header=not self._results))
        else:
            gap = "\n" if self._results else ""
            click.echo(gap + "\n\n".join(table.text() for table in result._tables()))
        for warning in result.warnings:
            complain("warning", f"{source}: {warning}" if source else warning)
        self._results.append(result)

    def reject(self, error: InputError) -> None:
        """Report one bad input among several; the command goes on, and ends with status 2."""
        complain("error", error)
        self._failed = True

    def finish(self) -> int:
        """Write the files and give the exit status. Several pictures are numbered."""
        if self.path and self._results:
            save(self._results, self.path)
        if self.plot:
            for number, result in enumerate(self._results, start=1):
                result.plot(numbered(self.plot, number, len(self._results) > 1))
        if self._failed:
            return BAD_INPUT
        return 0 if all(getattr(each, "converged", True) for each in self._results) else UNFINISHED
