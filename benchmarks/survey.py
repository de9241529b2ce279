"""parrel on the decks of Debian's calculix-ccx-test, which nobody here wrote. Names as arguments pick some.

For each structural or thermal deck that ccx solves, the study of `parrel init --from` must pass `parrel check`,
its responses at the means must be what ccx writes for the untouched deck, and doubling the loads of a linear
deck through `changes` must double its displacements. Each deck is unpacked into a folder that is then removed.
"""

import gzip
import logging
import math
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from collections import Counter
from pathlib import Path
from typing import Any

import harness  # noqa: F401
from survey_truth import written_value

from parrel.errors import InputError
from parrel.job.check import try_study
from parrel.job.plan import make_plan
from parrel.job.solve import Point, solve_at
from parrel.solvers.draft import draft_study
from parrel.stopping import Stop
from parrel.study.study import load_study

DECKS = Path("/usr/share/doc/calculix-ccx-test/examples/test")
SOLVE_SECONDS = 60
# Fluids and electromagnetics are no structures, and these three procedures give no state to read.
_OTHER_PHYSICS = r"\*(?:CFD|FLUIDSECTION|ELECTROMAGNETICS|NOANALYSIS|SUBSTRUCTUREGENERATE)|TYPE=(?:D|F3D\w+)\b"
_NOT_LINEAR = (
    r"NLGEOM|\*(?:CONTACT|PLASTIC|CREEP|HYPER|USERMAT|DEFORMATION|GAP|MPC|RIGID|INITIAL|TEMPERATURE|SUBMODEL"
    r"|DYNAMIC|VISCO|HEAT|COUPLED|UNCOUPLED|MODELCHANGE)|NONLINEAR|PERTURBATION|DELTMX|,USER|,P\dNU"
)
_PROCEDURES = r"\*(?:STATIC|MODALDYNAMIC|STEADYSTATEDYNAMICS)"
_SAME = 2e-5  # the .frd file has six digits
_DOUBLE = 1e-4  # with dashpots, ccx integrates the modes numerically and no closer than this


def unpack(source: Path, folder: Path) -> Path:
    deck = folder / source.name.removesuffix(".gz")
    deck.write_bytes(gzip.decompress(source.read_bytes()) if source.suffix == ".gz" else source.read_bytes())
    for name in re.findall(r"(?im)^\*[^*].*INPUT *= *([\w.]+)", deck.read_text(errors="replace")):
        for needed in DECKS.glob(f"{name}*"):
            packed = needed.read_bytes()
            (folder / name).write_bytes(gzip.decompress(packed) if needed.suffix == ".gz" else packed)
    return deck


def is_solved(deck: Path) -> bool:
    try:
        done = subprocess.run(["ccx", "-i", deck.stem], cwd=deck.parent, capture_output=True, timeout=SOLVE_SECONDS)
    except subprocess.TimeoutExpired:
        return False
    return done.returncode == 0 and b"Job finished" in done.stdout and b"*ERROR" not in done.stdout


def doubling(deck: Path, study: dict[str, Any]) -> float | None:
    """The largest displacement under twice the loads, over that under the loads."""
    loads = [change["factor"].split()[0] for change in study["model"].get("changes", ()) if "load" in change]
    when = {"step": "last", "over_time": "max"}
    study = study | {
        "model": study["model"] | {"deck": str(deck), "add_output": True},
        "responses": {"largest": {"field": "U", "component": "magnitude", "reduce": "max", **when}},
        "limit_states": {"g": "1 - largest"},
    }
    if files := study["model"].get("files"):
        study["model"]["files"] = [str(deck.parent / name) for name in files]
    plan, found = make_plan(load_study(study)), []
    for factor in (1, 2) if loads else ():
        values = {name: law["mean"] * (factor if name in loads else 1) for name, law in study["variables"].items()}
        solved = solve_at(plan, Point(values, "doubling", ""), deck.parent / "out", Stop())
        if solved.outcome.reason:
            raise InputError(solved.outcome.reason)
        found.append(solved.responses["largest"])
    return found[1] / found[0] if loads and found[0] else None


def survey(source: Path, folder: Path, counts: Counter[str]) -> tuple[str, str]:
    """The verdict, and its cause."""
    deck = unpack(source, folder)
    cards = re.sub(r"(?m)^\*\*.*", "", re.sub(r"[ \t]", "", deck.read_text(errors="replace").upper()))
    if re.search(_OTHER_PHYSICS, cards):
        return "not structural or thermal", ""
    if not is_solved(deck):
        return "not solved by ccx", ""
    try:
        text = draft_study(deck).text()
        deck.with_suffix(".toml").write_text(text)
        plan, study = make_plan(load_study(deck.with_suffix(".toml"))), tomllib.loads(text)
        described = plan.model.describe(plan.study.scope.evaluate(plan.study.inputs.means))
        responses = try_study(plan, Stop()).responses
        is_linear = re.search(_PROCEDURES, cards) and not re.search(_NOT_LINEAR, cards)
        ratio = doubling(deck, study) if is_linear else None
    except InputError as error:
        if kept := re.search(r"Its files are in (\S*parrel-check-[^/]*)", str(error)):
            shutil.rmtree(kept[1])
        return "refused", str(error).replace(f"{folder}/", "").splitlines()[0]
    for name, keys in study["responses"].items():
        # With OUTPUT=2D the untouched deck writes an average through the thickness, which parrel does not read.
        is_replaced = "field" in keys and any("OUTPUT=3D" in note for note in described.notes)
        if not is_replaced and (truth := written_value(keys, deck)) is not None:
            counts["responses compared"] += 1
            if not math.isclose(responses[name], truth, rel_tol=_SAME):
                return "WRONG", f"{name} is {responses[name]:.7g}, but ccx writes {truth:.7g}"
    if ratio is not None:
        counts["decks doubled"] += 1
        if not math.isclose(ratio, 2, rel_tol=_DOUBLE):
            return "WRONG", f"twice the loads give {ratio:.7g} times the displacement"
    return "passed", ""


def main(names: list[str]) -> None:
    sources = [path for path in sorted(DECKS.glob("*.inp*")) if not names or path.name.split(".")[0] in names]
    if not sources:
        sys.exit(f"There are no such decks in {DECKS}; install calculix-ccx-test")
    logging.disable()
    verdicts: Counter[str] = Counter()
    counts: Counter[str] = Counter()
    for source in sources:
        with tempfile.TemporaryDirectory() as folder:
            verdict, cause = survey(source, Path(folder), counts)
        verdicts[verdict] += 1
        if cause:
            print(f"{source.name.split('.')[0]}: {verdict}: {cause}", flush=True)
    tried = verdicts["passed"] + verdicts["refused"] + verdicts["WRONG"]
    print(", ".join(f"{count} {what}" for what, count in (verdicts + counts).items()))
    print(f"{verdicts['passed']} of {tried} pass ({verdicts['passed'] / max(tried, 1):.1%}); the target is 95%")
    sys.exit(bool(verdicts["WRONG"]) or verdicts["passed"] < 0.95 * tried)


if __name__ == "__main__":
    main(sys.argv[1:])
