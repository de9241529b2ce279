"""The keys of the `ansys` solver and of its responses."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, model_validator

from parrel.solvers.external.file_fields import FIELD_KEYS, FieldKeys
from parrel.solvers.external.settings import ExternalSettings, Phrases, RunFile, Text, Texts, to_text
from parrel.study.table import Schema
from parrel.study.values import Count, Duration, Whole

APDL_NAME = r"[A-Za-z][A-Za-z0-9_]{0,31}"


def _to_parameter(value: Any) -> str:
    text = "".join(to_text(value).split())
    if not re.fullmatch(rf"{APDL_NAME}(\([0-9]+(,[0-9]+)*\))?", text):
        raise ValueError(f"'{value}' is not an APDL parameter; expected a name such as SMAX, or RESULT(2)")
    return text.upper()


class TableSettings(Schema):
    """A deck that loops: it reads a table of points with *VREAD and writes one of responses."""

    input: RunFile
    columns: Annotated[tuple[str | float, ...], Field(min_length=1)]
    output: RunFile
    format: Text = ""  # of the input; both formats are taken from the deck by default
    output_format: Text = ""
    count: Annotated[str, Field(pattern=f"^{APDL_NAME}$")] | None = None  # receives the number of points
    rows: Count | None = None  # for a deck that always reads this many
    skip: Whole = 0  # heading lines of the output


class AnsysSettings(ExternalSettings):
    aliases: ClassVar[Mapping[str, str]] = {
        **ExternalSettings.aliases,
        "license_wait": "licence_wait",
        "license_pause": "licence_pause",
    }

    deck: Text
    executable: Text = ""
    arguments: Texts = ()
    runs_per_launch: Count | None = None
    table: TableSettings | None = None
    tolerate: Phrases = ()
    licence_pause: Duration = 5.0  # the first; each later one is twice as long
    licence_wait: Duration = 12 * 3600.0


class AnsysResponse(FieldKeys):
    """A parameter, a number or a field in a file, or with neither a column of a looping deck's table."""

    parameter: Annotated[str, BeforeValidator(_to_parameter)] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        others = sorted(self.model_fields_set & {"file", "after", "row", "column", "decimal", *FIELD_KEYS})
        if self.parameter and others:
            raise ValueError(f"'{others[0]}' has no meaning with 'parameter'; keep one")
        return self
