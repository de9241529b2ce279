"""What MAPDL says about a launch. "RUN COMPLETED" also follows errors, so it proves nothing alone."""

import re
from dataclasses import dataclass
from pathlib import Path

from parrel.encoding import decode
from parrel.solvers.external.crash import RunCrashed, describe_exit, read_log, tail, telling_lines
from parrel.solvers.external.settings import is_tolerated
from parrel.solvers.external.workspace import STDERR, STDOUT

JOB = "job"
END_MARK = "PARREL END OF POINT"
# The deck is echoed with line numbers, comments included, so every pattern starts at the line's start.
_MESSAGE = re.compile(r"^ *\*\*\* (ERROR|FATAL|WARNING) \*\*\*.*((?:\n(?! *\*\*\* ).*\S.*){0,8})", re.MULTILINE)
_ERROR_COUNT = re.compile(r"^ *NUMBER OF ERROR +MESSAGES ENCOUNTERED *= *(\d+)", re.MULTILINE)
_COMPLETED = re.compile(r"^[ |*]*[A-Z ]*RUN COMPLETED", re.MULTILINE)
_END = re.compile(rf"^ *{END_MARK} *$", re.MULTILINE)
_LICENCE = re.compile(r"^[ *]*(?:ANSYS LICENSE MANAGER ERROR|FlexNet Licensing error).*", re.MULTILINE | re.IGNORECASE)
# After these, MAPDL solves something other than what the deck says.
_CHANGES_THE_MODEL = re.compile(r"is not a recognized|unknown parameter name", re.IGNORECASE)
_SHOWN_WARNINGS = 10


@dataclass(frozen=True)
class Launch:
    status: int | None  # None after a timeout
    timeout: float | None
    output: str
    console: str
    error_file: str

    @classmethod
    def read(cls, folder: Path, status: int | None, timeout: float | None) -> "Launch":
        output, errors = (decode(read_log(folder, f"{JOB}.{suffix}"))[0] for suffix in ("out", "err"))
        return cls(status, timeout, output, f"{tail(folder / STDOUT)}\n{tail(folder / STDERR)}", errors)

    @property
    def licence_refusal(self) -> str:
        """The licence manager's words, if the launch did not end well."""
        return (
            "" if self.is_complete else " ".join(" ".join(_LICENCE.findall(f"{self.console}\n{self.output}")).split())
        )

    @property
    def is_complete(self) -> bool:
        return self.status == 0 and bool(_COMPLETED.search(self.output))

    @property
    def has_hidden_errors(self) -> bool:
        """A deck that redirects its listing with /OUTPUT hides its errors from the output file."""
        counted = max(map(int, _ERROR_COUNT.findall(self.output)), default=0)
        return max(counted, len(errors_in(self.error_file))) > len(errors_in(self.output))

    @property
    def hides_trouble(self) -> bool:
        """If so, the output of a point is not enough to judge it."""
        listed, logged = (len(_CHANGES_THE_MODEL.findall(text)) for text in (self.output, self.error_file))
        return self.has_hidden_errors or logged > listed

    @property
    def parts(self) -> list[str]:
        """The output of each finished point, and then what came after the last."""
        return _END.split(self.output)

    def judge(self, tolerate: tuple[str, ...]) -> list[str]:
        """The warnings of a good launch. Raises RunFailed for any other."""
        if self.status is not None:
            warnings = judge_text(f"{self.output}\n\n{self.error_file}", tolerate)
        log = telling_lines(f"{self.output[-20_000:]}\n{self.console}")
        if self.status != 0:
            raise RunCrashed(describe_exit("MAPDL", self.status, self.timeout), log)
        if self.has_hidden_errors:
            raise RunCrashed("MAPDL counted errors, which the deck's /OUTPUT keeps out of its log", log)
        if not self.is_complete or len(self.parts) < 2:
            raise RunCrashed("MAPDL ended before it had run the whole input", log)
        return warnings


def _messages(text: str) -> list[tuple[str, str]]:
    return [(kind, " ".join(body.split())) for kind, body in _MESSAGE.findall(text)]


def errors_in(text: str) -> list[str]:
    return [f"*** {kind} *** {body}" for kind, body in _messages(text) if kind != "WARNING"]


def judge_text(text: str, tolerate: tuple[str, ...]) -> list[str]:
    """The warnings in some output. Raises RunFailed for an error, or a warning that is as bad."""
    if errors := errors_in(text):
        raise RunCrashed(f"MAPDL: {errors[0]}", "\n".join(list(dict.fromkeys(errors))[:_SHOWN_WARNINGS]))
    warnings = list(dict.fromkeys(body for _, body in _messages(text)))
    for warning in warnings:
        if _CHANGES_THE_MODEL.search(warning) and not is_tolerated(warning, tolerate):
            advice = "Correct the deck or, if this is harmless, put some of these words in 'tolerate' of [model]."
            raise RunCrashed(f"MAPDL did not run the deck as written: {warning}", f"{warning}\n{advice}")
    return [f"MAPDL: {warning}" for warning in warnings[:_SHOWN_WARNINGS]]
