"""A response that is a number somewhere in a text file."""

import re
from collections.abc import Iterator
from functools import cache
from itertools import islice, pairwise
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from parrel.encoding import decode
from parrel.solvers.external.crash import RunCrashed
from parrel.solvers.external.numbers import is_number, read_number
from parrel.solvers.external.settings import RunFile
from parrel.solvers.model import ResponseSchema
from parrel.study.values import one_of, to_count

_SEPARATORS = re.compile(r"""[\s;:=|()\[\]{}<>"',]+""")
_COMMA_IN_NUMBER = re.compile(r"\d,\d")
_STARTS_AS_NUMBER = re.compile(r"[+-]?\.?[0-9]")
_WITH_UNIT = re.compile(r"(.*?[0-9.])(?:%|°\w*|(?![eEdD]$)[^\W\d_]+(?:[/^*·]\w+)*[23]?)")
# What programs print in the place of a value. Skipping it would read the next number instead.
_NO_VALUE = ("null", "none", "na", "n/a", "#n/a", "undefined", "missing")
_TOUCHING = re.compile(r"(?<=[0-9])(?=-[0-9]*\.[0-9])")


def _to_position(value: Any) -> int:
    if (position := to_count(value)) == 0:
        raise ValueError("counting starts at 1, or at -1 for the last")
    return position


Position = Annotated[int, BeforeValidator(_to_position)]


class FileKeys(ResponseSchema):
    file: RunFile | None = None
    after: Annotated[str, AfterValidator(str.strip)] = ""
    occurrence: Position | None = None
    row: Position = 1
    column: Position = 1
    decimal: Annotated[str, one_of("point", "comma", **{".": "point", ",": "comma"})] | None = None

    @model_validator(mode="after")
    def _occurrence_of_something(self) -> Self:
        if self.occurrence is not None and not self.after:
            raise ValueError("'occurrence' counts the text given as 'after'; add 'after'")
        return self

    def read(self, folder: Path) -> float:
        try:
            raw = (folder / str(self.file)).read_bytes()
        except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
            raise RunCrashed(f"the solver did not write '{self.file}'") from None
        try:
            return self.find(decode(raw)[0])
        except ValueError as error:
            raise RunCrashed(f"'{self.file}': {error}") from None

    def find(self, text: str) -> float:
        """Rows are the lines that hold numbers, and columns the numbers in them. Raises ValueError."""
        lines = self._skip_to_label(text.replace("−", "-")).split("\n")
        # "stress = FAILED" must not yield whatever number comes next.
        value = re.match(r"\s*[=:][\s\"'(\[{]*(\S*)", "\n".join(lines[:3])) if self.after else None
        if value and value[1] and "row" not in self.model_fields_set and not self._cells(value[1]):
            raise ValueError(f"no number stands after '{self.after}', but '{value[1][:40]}'")
        rows = self._rows(lines if self.row > 0 else lines[::-1])
        found = next(islice(rows, abs(self.row) - 1, None), None)
        if found is None:
            where = f" after '{self.after}'" if self.after else ""
            raise ValueError(
                f"there is no number{where}" if abs(self.row) == 1 else f"there is no row {self.row} of numbers{where}"
            )
        line, cells = found
        if self.decimal is None and _may_have_decimal_comma(line):
            raise ValueError(
                f"the commas in '{line.strip()[:60]}' may be decimal commas or separators; "
                'say which with decimal = "comma" or decimal = "point" in the response'
            )
        if self.decimal == "comma" and any("." in cell for cell in _SEPARATORS.split(line) if is_number(cell)):
            raise ValueError(f"'{line.strip()[:60]}' has a point in a number, but decimal = \"comma\"")
        if abs(self.column) > len(cells):
            raise ValueError(f"there is no column {self.column} in '{line.strip()[:60]}'")
        passed = cells[: self.column] if self.column > 0 else cells[self.column :][::-1]
        for cell in passed[:-1]:
            # A damaged cell may be two that have run together, which would shift the count.
            if cell and cell.lower() not in _NO_VALUE and ("**" in cell or cell.count(".") > 1):
                read_number(cell)
        return read_number(passed[-1])

    def _skip_to_label(self, text: str) -> str:
        if not self.after:
            return text
        ends = [match.end() for match in _label_pattern(self.after).finditer(text)]
        if not ends:
            raise ValueError(f"the text '{self.after}' is not there")
        if self.occurrence is None and len(ends) > 1:
            raise ValueError(
                f"the text '{self.after}' is there {len(ends)} times; "
                "pick one with occurrence = 1 (the first) or -1 (the last) in the response"
            )
        occurrence = self.occurrence or 1
        if abs(occurrence) > len(ends):
            raise ValueError(f"the text '{self.after}' is there only {len(ends)} time(s)")
        rest = text[ends[occurrence - 1 if occurrence > 0 else occurrence] :]
        return f"={rest}" if self.after.rstrip().endswith(("=", ":")) else rest.removeprefix(",")

    def _rows(self, lines: list[str]) -> Iterator[tuple[str, list[str]]]:
        for line in lines:
            if not line.lstrip().startswith("#") and (cells := self._cells(line)):
                yield line, cells

    def _cells(self, line: str) -> list[str]:
        """The numbers of a line, and whatever stands in the place of one."""
        if self.decimal == "comma":
            line = re.sub(r"(?<![^\W\d]),(?=\d)", ".", line)
        # An empty cell of a CSV row keeps its place.
        line = re.sub(r"(^|[,;])[ \t]*(?=[,;])", r"\1 missing ", line)
        cells = []
        words = [word for word in _SEPARATORS.split(line) if word]
        has_words = any(word.isalpha() and not is_number(word) for word in words)
        for word in words:
            if set(word) == {"*"}:
                # Stars around words are decoration; alone, or after "=", they are an overflow.
                is_banner = has_words and line.lstrip().startswith("*")
                cells += [word] if len(word) > 1 and not is_banner else []
            elif is_number(word) or word.lower() in _NO_VALUE:
                cells.append(word)
            elif _STARTS_AS_NUMBER.match(word.lstrip("*")):
                cells += [_without_unit(part) for part in _TOUCHING.split(word)]
        return cells


@cache
def _label_pattern(label: str) -> re.Pattern[str]:
    """With any spacing, and as whole words: "stress" is not in "prestress", nor "node 1" in "node 12"."""
    words = re.findall(r"\w+|\S", label, re.ASCII)
    gaps = [r"[ \t]+" if _is_word(left) and _is_word(right) else r"[ \t]*" for left, right in pairwise(words)]
    body = "".join(re.escape(word) + gap for word, gap in zip(words, [*gaps, ""], strict=True))
    before, behind = r"(?<!\w)" * _is_word(words[0]), r"(?!\w|(?<=\d)\.\d)" * _is_word(words[-1])
    return re.compile(before + body + behind, re.ASCII)


def _is_word(text: str) -> bool:
    return bool(re.fullmatch(r"\w+", text, re.ASCII))


def _without_unit(word: str) -> str:
    """ "3.5mm" and the "3.5." that ends a sentence are 3.5. Anything else is left to fail when read."""
    word = word if is_number(word) else word.removesuffix(".")
    match = None if is_number(word) else _WITH_UNIT.fullmatch(word)
    return match[1] if match and is_number(match[1]) else word


def _may_have_decimal_comma(line: str) -> bool:
    """Commas are plainly separators only where they part numbers that have points, as in 1.5,2.5."""
    for group in re.split(r"[\s;]+", line):
        if _COMMA_IN_NUMBER.search(group):
            thousands = re.search(
                r"(?<![\d.,])\d{1,3}(?:,\d{3})+\.\d+(?![\d,])|(?<![\d.,])\d{1,3}(?:\.\d{3})+,\d+(?![\d.,])",
                group,
            )
            if thousands or "." not in group:
                return True
    return False


class FileResponse(FileKeys):
    file: RunFile
