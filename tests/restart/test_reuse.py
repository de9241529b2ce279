"""Which stored runs answer a later study."""

import shutil

import pytest
from farm.rig import COUNTED, Rig
from support import run_text, write

import parrel

FILES = {"deck.in": "{{ x }} {{ p }}\n", "extra.txt": "1\n", "solver.sh": "cut -d' ' -f1 deck.in > y\n"}
STUDY = """
variables.x = { dist = "normal", mean = 0, std = 1 }
parameters.p = 1
model = { solver = "command", command = ["sh", "solver.sh"], templates = ["deck.in"], files = ["extra.txt"] }
responses.y = { file = "y" }
limit_states.g = "0.5 - y"
analyses.it = { method = "monte_carlo", samples = 4 }
"""


def test_only_new_points_are_solved(tmp_path):
    rig = Rig(tmp_path)
    first = rig.run()
    again = rig.run(workers=2)
    assert again["runs"] == {"new": 0, "reused": 60, "failed": 0} and again["analyses"] == first["analyses"]
    rig.write(limits='g = "1.2 - y"\nother = "y + 1"', model="timeout = 600", head="# a comment")
    assert rig.run()["runs"]["new"] == 0
    rig.write(analysis=COUNTED.replace("60", "70"))
    assert rig.run()["runs"]["new"] == 10 and len(rig.ledger("start")) == 70


def test_a_changed_model_is_solved_afresh_and_the_old_runs_stay(tmp_path):
    for name, text in FILES.items():
        write(tmp_path / name, text)
    run_text(tmp_path, STUDY)
    for name, text in FILES.items():
        write(tmp_path / name, text + "\n")
        with pytest.warns(UserWarning, match=f"{name}.* changed.*4 runs stay stored"):
            assert run_text(tmp_path, STUDY)["runs"]["new"] == 4
    with pytest.warns(UserWarning, match=r"\bp\b.* changed"):
        assert run_text(tmp_path, STUDY.replace("p = 1", "p = 2"))["runs"]["new"] == 4
    for name, text in FILES.items():
        write(tmp_path / name, text)
    with pytest.warns(UserWarning, match="not the one of the last run"):
        assert run_text(tmp_path, STUDY)["runs"]["new"] == 0


def test_study_h5_alone_is_enough_to_resume_elsewhere(tmp_path):
    here, there = (Rig(tmp_path / name, analysis='method = "form"') for name in ("here", "there"))
    with here.held(5) as job:
        assert job.end_by(job.terminate) == 75
    there.out.mkdir()
    shutil.copy(here.out / "study.h5", there.out)
    results = there.run()
    assert results["runs"]["reused"] == 5 and results["analyses"] == here.run()["analyses"]


def test_results_that_an_unfinished_job_outdated_are_never_shown(tmp_path):
    two = f"{COUNTED}\n[analyses.other]\n{COUNTED}"
    rig = Rig(tmp_path, analysis=two)
    rig.run()
    rig.write(analysis=two, limits='g = "1 - y"')
    with pytest.raises(parrel.Stopped):
        rig.run(time_limit=1e-9)
    assert not (rig.out / "results.json").exists()
    with pytest.raises(parrel.InputError, match="not finished"):
        parrel.load_results(rig.out)
    rig.write(analysis=two)
    assert list(rig.run(only="it")["analyses"]) == ["it"]
    assert list(rig.run(only="other")["analyses"]) == ["it", "other"]
