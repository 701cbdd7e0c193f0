"""Writing to any terminal or pipe, and in the command's words rather than Python's."""

from __future__ import annotations

import os
import re
import shlex
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, TextIO

from gmmformula.cli.flags import SWITCHES, VALUED, spelled
from gmmformula.errors import GMMWarning
from gmmformula.tables import Table
from gmmformula.tables.advice import Advice, has_call

_BAR = 30  # characters
_QUOTED = r"""(?:"[^"]*"|'[^']*')"""
_KEYWORD = re.compile(
    rf"(?<![\w(-])({'|'.join(sorted(VALUED | SWITCHES))})="
    rf"(\[[^\]]*\]|{_QUOTED}|True|False|None|\d+(?:\.\d+)?|L\b)?"
)
_CALLS = {
    r"\bres\.wild_test\([^)]*\)( or res\.conf_set\([^)]*\))?": "--style journal --add-stat wild_p",
    r"\bres\.conf_set\([^)]*\)": "--style journal --add-stat weak_set",
    rf"\bfit\(({_QUOTED})\)": lambda found: f"--method {found[1][1:-1]}",
    r'\bgf\.gmm\(("[^"]*"), data, ([^)]*)\)': r"\1 \2",
    r"\bgf\.Cluster(\([^)]*\))?": "--cluster",
    r"\bgf\.EWC(\([^)]*\))?": "--cov-type ewc",
    r"\bgf\.Conley(\([^)]*\))?": "--cov-type conley",
    r"\bgf\.HAC(\([^)]*\))?": "--cov-type hac",
    r"\bgf\.DriscollKraay(\([^)]*\))?": "--cov-type driscoll-kraay",
    r"\bgf\.(gmm|nlgmm|system|dynamic_panel)\b(?!\()": r"--model \1",
    r"(?<![\w'\"])(cov_type|cov_form|wmatrix|winitial|maxiter|fuller_alpha)\b(?!')": lambda f: (
        spelled(f[1])
    ),
    r"(?:^|(?<=needs )|(?<=for ))(kappa|seed|starts)\b": r"--\1",
    r"^(keep|drop)(?= names )": r"--\1",
    r"\bin start(?=[.,])": "in --start",
    r"[Cc]all \.compute\(\) on the frame": "give the data as one file",
}


class Terminal:
    """The command's standard output and standard error."""

    def __init__(self, words: Sequence[str]) -> None:
        self.typed = " ".join(words)
        self.subject = ""  # which of several formulas a message is about

    def show(self, text: str) -> None:
        _write(sys.stdout, text)

    def reworded(self, table: Table) -> Table:
        """Give a table's advice in flags."""
        notes = [
            self._in_flags(note) if isinstance(note, Advice) and has_call(note) else note
            for note in table.notes
        ]
        return replace(table, notes=notes)

    def complain(self, kind: str, message: str) -> None:
        """Write one line on standard error."""
        line = re.sub(r"\s*[\x00-\x1f\x7f-\x9f]+\s*", " ", self._in_flags(message)).strip()
        with suppress(OSError):
            _write(sys.stderr, f"gmmformula: {kind}: {self.subject}{line}\n")

    @contextmanager
    def plain_warnings(self) -> Iterator[None]:
        """Show each warning as a line, without Python's file name and source."""

        def show(message: Warning | str, *place: Any, **more: Any) -> None:
            self.complain("warning", str(message))

        with warnings.catch_warnings(action="always", category=GMMWarning):
            warnings.showwarning = show
            yield

    def _in_flags(self, message: str) -> str:
        """Reword advice such as `Pass decimal=','` so that it can be typed as it stands."""

        def flag(found: re.Match[str]) -> str:
            name, value = found[1], found[2]
            if value and found[0] in self.typed:  # quoted from a formula
                return found[0]
            if name in SWITCHES:
                negated = value == "False" and name in ("center", "small")
                return spelled(f"no_{name}" if negated else name)
            if value is None:
                return spelled(name)
            values = [one[1:-1] for one in re.findall(_QUOTED, value)]
            values = values or [{"[]": "", "None": "none"}.get(value, value)]
            return " ".join(f"{spelled(name)} {_typed(one)}" for one in values)

        message = re.sub(r"\bcov_type=(?=gf\.)", "", message)
        message = _KEYWORD.sub(flag, message)
        for pattern, words in _CALLS.items():
            message = re.sub(pattern, words, message)  # type: ignore[call-overload]
        return message


def _typed(value: str) -> str:
    """Quote a value for a shell; a bare mark too, which would be lost among the punctuation."""
    return f"'{value}'" if value in (".", ",") else shlex.quote(value)


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:  # closed before the command began
        return
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
    except OSError:
        # Python flushes again as it exits, and would then report the failure itself.
        with suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise


@contextmanager
def progress_bar(forced: bool) -> Iterator[None]:
    """Draw Dask's passes over the data on one line; its own bar takes a line for each."""
    from dask.callbacks import Callback

    passes, shown = 0, ""

    def draw(text: str) -> None:
        nonlocal shown
        if text != shown:
            with suppress(OSError):
                _write(sys.stderr, f"\r{text.ljust(len(shown))}" + ("" if text else "\r"))
            shown = text

    def start(graph: Any) -> None:
        nonlocal passes
        passes += 1

    def advance(key: Any, result: Any, graph: Any, state: Any, worker: Any) -> None:
        done = len(state["finished"])
        share = done / (done + sum(len(state[stage]) for stage in ("ready", "waiting", "running")))
        draw(f"Pass {passes} [{'#' * int(share * _BAR):{_BAR}}] {share:4.0%}")

    def finish(graph: Any, state: Any, failed: bool) -> None:
        draw("")  # a warning may come next

    if not (forced or (sys.stderr is not None and sys.stderr.isatty())):
        yield
        return
    with Callback(start=start, posttask=advance, finish=finish):
        yield
