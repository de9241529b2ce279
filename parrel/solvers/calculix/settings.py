"""The keys of [model] for CalculiX."""

from typing import Any

from parrel.solvers.external.settings import ExternalSettings, Phrases, Text


class CalculixSettings(ExternalSettings):
    deck: Text
    executable: Text = ""
    changes: Any = ()
    add_output: bool = False
    tolerate: Phrases = ()
