"""The fields behind CalculiX's responses."""

import numpy as np
import pytest
from fields.field_support import calculix_study, stored_runs
from solvers.calculix_decks import BEAM, CUBE, several, step, strip

pytestmark = pytest.mark.calculix

OUTPUT = "*NODE FILE\nU\n*EL FILE\nS\n*NODE PRINT, NSET=Nall\nU\n"
LOADS = "*CLOAD\n7, 3, 0.5\n6, 1, 0.2\n"
SOLID = CUBE + step(LOADS + OUTPUT + "*EL PRINT, ELSET=Cube\nS\n", "*STEP, NLGEOM\n*STATIC\n0.5, 1")
MISES = 'field = "S", component = "mises", reduce = "max"'
ON_SOLID = (
    MISES,
    'field = "S", component = "zz", set = "Top", reduce = "min"',
    'field = "S", component = "xz", set = "Cube", reduce = "absmax", over_time = "absmax"',
    'print = "S", component = "tresca", set = "Cube", reduce = "75%"',
    'print = "U", component = "magnitude", set = "Top", reduce = "max"',
)
ON_STRIP = (
    MISES,
    'field = "S", component = "xx", set = "Outer", reduce = "max"',
    'field = "S", component = "xx", set = "Root", reduce = "min"',
    'field = "U", component = "z", set = "Outer", reduce = "max"',
    'field = "U", component = "z", set = "Nall", reduce = "50%"',
)
CASES = {
    "solid": (SOLID, ON_SOLID, ""),
    "prepared": (SOLID, ON_SOLID, 'prepare = ["true"]'),
    "shell": (strip(OUTPUT), ON_STRIP, ""),
    "beam": (strip(OUTPUT, "B32R", BEAM), ON_STRIP, ""),
}


@pytest.mark.parametrize("case", CASES)
def test_each_stored_field_reduces_to_its_response(tmp_path, case):
    deck, responses, model = CASES[case]
    study = calculix_study(tmp_path, deck, several(*responses), model)
    for new in (1, 0):
        with stored_runs(study) as runs:
            [y], [run] = runs.solve(np.array([[1.3]]))
            assert runs.new == new
            fields = {name: runs.field(name, run) for name in runs.responses}
            found = [runs.reductions[name](field.values, field.written) for name, field in fields.items()]
            np.testing.assert_allclose(found, y, rtol=1e-6)
