"""Fields from columns of text files, and from ANSYS result files."""

import io
import shutil
from importlib.metadata import distribution

import numpy as np
import pytest
from fields.field_support import stored_runs
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from solvers import ansys_support
from solvers.harness import model_of, script, solve
from support import write

from parrel.errors import InputError
from parrel.solvers.external.file_column import read_table
from parrel.solvers.external.file_fields import FieldResponse
from parrel.solvers.external.rst import read_rst

COLUMN = {"file": "out.txt", "row": "all", "reduce": "max"}
LAYOUTS = {
    "plain": ("", " ", "", {}),
    "csv": ("Stresses,,\nnode,S11,S22\n", ",", ",,\n", {}),
    "labelled": ("run 7\nstresses at time 1.0\n", "  ", "largest 3.5\n\n", {"after": "stresses", "until": "largest"}),
    "german": ("# 3 Spalten\n", ";", "", {"decimal": "comma"}),
    "fortran": ("", " ", "done\n", {}),
}


@given(
    arrays(float, st.tuples(st.integers(1, 6), st.just(3)), elements=st.floats(-1e30, 1e30)),
    st.sampled_from([*LAYOUTS]),
)
def test_a_table_is_read_back_in_any_layout(table, layout):
    head, separator, foot, keys = LAYOUTS[layout]
    text = "".join(separator.join(f"{value:.17e}" for value in row) + "\n" for row in table)
    text = {"german": text.replace(".", ","), "fortran": text.replace("e", "D")}.get(layout, text)
    response = FieldResponse(**COLUMN, **keys)
    assert (
        read_table(response, io.BytesIO((head + text + foot).encode()), [-1, 2], response.until).tolist()
        == table[:, [2, 1]].tolist()
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2.5\n2 3.5\n3\n", "are not alike"),
        ("1 2.5\n2 3.5\nsum of 2 is 6.0\n", "are not alike"),
        ("step 1 of 2\n1 2.5\n", "are not alike"),
        ("1 2.5\n2 ******\n", r"in the row '2 \*"),
        ("1,2.5\n2,\n", "are not alike"),
        ("1 2,5\n2 3,5\n", "may be decimal commas"),
        ("node stress\n", "no row of numbers"),
        ("1\n2\n", "no column 2"),
    ],
)
def test_a_doubtful_table_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        read_table(FieldResponse(**COLUMN), io.BytesIO(text.encode()), [2])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('row = "all"', 'add reduce = "max"'),
        ('reduce = "max"', 'add row = "all"'),
        ('row = "all", reduce = "max", columns = [1, 2]', "need a 'component'"),
        ('row = "all", reduce = "max", columns = [1, 2], component = "mises"', "xx, yy, zz, xy, xz, yz"),
        ('field = "S", component = "x", reduce = "max"', "by its name"),
        ('field = "S", component = "xx", reduce = "max", column = 2', "no meaning for a .rst"),
        ('set = "TOP"', "goes with field"),
    ],
)
def test_keys_that_do_not_fit_are_named(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        model_of(tmp_path, 'solver = "command"\ncommand = ["true"]', f'y = {{ file = "out", {keys} }}')


def command_study(folder, body, responses):
    script(folder / "solver.sh", body)
    return write(
        folder / "study.toml",
        '[variables]\nx = { dist = "normal", mean = 1, std = 1 }\n[limit_states]\ng = "9 - y"\n'
        f'[model]\nsolver = "command"\ncommand = ["./solver.sh", "{{{{ x }}}}"]\n[responses]\n{responses}',
    )


def test_a_command_gives_a_field_that_can_be_asked_again(tmp_path):
    body = 'printf "node x ux uy uz\\n20 1.5 3 $1 0\\n10 0.5 1 -7 0\\n" > out.txt'
    keys = 'file = "out.txt", row = "all", columns = [3, 4, 5], node_column = 1, position_columns = [2]'
    for asked, value, new in (('"y", reduce = "max"', 4, 1), ('"magnitude", reduce = "min"', 5, 0)):
        with stored_runs(command_study(tmp_path, body, f"y = {{ {keys}, component = {asked} }}")) as runs:
            assert (runs.solve(np.array([[4.0]]))[0].item(), runs.new) == (value, new)
            field = runs.field("y", 0)
            assert (field.numbers.tolist(), field.positions[:, 0].tolist()) == ([10, 20], [0.5, 1.5])


def test_a_deck_gives_a_column(tmp_path):
    deck = "Y=2*X\nZ=3*X\n*CFOPEN,out,txt\n*VWRITE,Z\n(E16.8)\n*VWRITE,Y\n(E16.8)\n*CFCLOS"
    responses = 'top = { file = "out.txt", row = "all", reduce = "max" }\ny = { parameter = "Y" }'
    model = ansys_support.build(tmp_path, deck, responses=responses)
    outcome = solve(model, tmp_path, 2.0)
    assert outcome.values == {"top": 6, "y": 4}
    assert outcome.fields[model.views["top"].source].values.ravel().tolist() == [6, 4]


@pytest.fixture
def rst(tmp_path):
    """Six modes of a beam of SOLID186, as ANSYS 15.0 wrote them."""
    shipped = distribution("ansys-mapdl-reader").locate_file("ansys/mapdl/reader/examples/file.rst")
    return shutil.copy(shipped, tmp_path / "real.rst")


@pytest.mark.rst
@pytest.mark.filterwarnings("ignore")
def test_a_real_result_file_gives_what_its_reader_works_out(tmp_path, rst):
    from ansys.mapdl import reader

    responses = """
    y = { field = "S", component = "mises", reduce = "max" }
    shear = { field = "S", component = "yz", node = 2 }
    sway = { field = "U", component = "x", reduce = "absmax", step = "all" }
    """
    copy = 'prepare = ["cp", "real.rst", "job.rst"]\narguments = ["-j", "job"]'
    model = ansys_support.build(tmp_path, keys=copy, responses=responses)
    outcome, result = solve(model, tmp_path), reader.read_binary(rst)
    sway = max(np.abs(result.nodal_solution(index)[1][:, 0]).max() for index in range(6))
    mises, shear = np.nanmax(result.principal_nodal_stress(5)[1][:, 4]), result.nodal_stress(5)[1][1, 4]
    assert outcome.values == pytest.approx({"y": mises, "shear": shear, "sway": sway}, rel=1e-6), outcome.reason
    stress, motion = (outcome.fields[model.views[name].source] for name in ("y", "sway"))
    assert (stress.values.shape, motion.values.shape) == ((1, 99, 6), (6, 321, 3))
    np.testing.assert_array_equal(stress.positions, result.mesh.nodes[stress.numbers - 1])


@pytest.mark.rst
def test_a_newer_file_that_does_not_open_is_named_by_its_release(rst):
    rst.write_bytes(rst.read_bytes()[:420].replace(b"15.0"[::-1], b"27.1"[::-1]))
    with pytest.raises(ValueError, match=r"cannot open this file of ANSYS 27\.1 .*newer than the reader"):
        read_rst(rst, "S", "last")
