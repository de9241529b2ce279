import sys
from pathlib import Path

import pytest

# The importlib mode leaves this folder off the path, and its tests share two helper modules.
sys.path.insert(0, str(Path(__file__).parent))


@pytest.fixture
def factorisations(monkeypatch):
    """A list that grows by one whenever a method factorises K."""
    from parrel.fe.factor import Factor

    made, original = [], Factor.__init__

    def counting(self, *arguments):
        made.append(None)
        original(self, *arguments)

    monkeypatch.setattr(Factor, "__init__", counting)
    return made
