"""Designs against closed forms. Most limit states are t R - S with lognormal R and S, whose beta is linear in log t."""

import math

import pytest
from scipy import optimize, stats
from support import cli, results_in, run_example, write

import parrel

LAWS = {
    "R": {"dist": "lognormal", "log_mean": 3, "log_std": 0.1},
    "S": {"dist": "lognormal", "log_mean": 4, "log_std": 0.2},
}
SPREAD = math.hypot(0.1, 0.2)


def beta_at(t):
    return (math.log(t) - 1) / SPREAD


def size_for(beta):
    return math.exp(1 + beta * SPREAD)


def bar(folder=None, body="return {'margin': t * R - S, 'mass': 2 * t}", design=None, **analysis):
    study = {
        "design": {"t": design or {"lower": 2, "upper": 12, "value": 3}},
        "variables": LAWS,
        "limit_states": {"g": "t * R - S"},
        "analyses": {"it": {"method": "design", "minimise": "2 * t", "target_beta": 3} | analysis},
    }
    if folder:
        model = write(folder / "model.py", f"def model(t, R, S):\n    {body}\n")
        study |= {"model": {"solver": "python", "function": f"{model}:model"}, "limit_states": {"g": "margin"}}
    return study


def run(study, folder):
    return parrel.run(study, out=folder / "out", workers=1).to_dict()


def test_three_curved_limits_on_a_black_box(tmp_path):
    model = write(
        tmp_path / "model.py",
        """
        def model(x, y):
            second = (x + y - 5) ** 2 / 30 + (x - y - 12) ** 2 / 120
            return {"a": x * x * y / 20, "b": second, "c": 80 / (x * x + 8 * y + 5)}
        """,
    )
    study = {
        "design": {name: {"lower": 0, "upper": 10, "value": 1} for name in ("d1", "d2")},
        "variables": {name: {"dist": "normal", "mean": mean, "std": 0.3} for name, mean in (("x", "d1"), ("y", "d2"))},
        "model": {"solver": "python", "function": f"{model}:model"},
        "limit_states": {name: f"{name} - 1" for name in "abc"},
        "analyses": {"it": {"method": "design", "minimise": "d1 + d2", "target_beta": 3}},
    }
    found = run(study, tmp_path)["analyses"]["it"]
    assert found["converged"] and found["model_calls"] <= 60
    # FORM's optimum, (3.439, 3.287), lies outside this tolerance.
    assert found["design"] == pytest.approx({"d1": 3.455, "d2": 3.276}, abs=0.012)
    assert [limit["governs"] for limit in found["limit_states"].values()] == [True, True, False]


def test_a_response_as_the_cost_with_reuse_and_a_restart(tmp_path):
    study = bar(tmp_path, minimise="mass")
    plain = run(study | {"analyses": {"it": {"method": "monte_carlo", "samples": 6}}}, tmp_path)
    cut = run(bar(tmp_path, minimise="mass", max_calls=16), tmp_path)
    assert not cut["analyses"]["it"]["converged"] and "max_calls = 16" in cut["analyses"]["it"]["warnings"][-1]
    assert cut["runs"]["reused"] == plain["runs"]["new"] and cut["analyses"]["it"]["model_calls"] <= 16
    whole = run(study, tmp_path)
    found = whole["analyses"]["it"]
    assert found["converged"] and whole["runs"]["reused"] >= 10
    assert beta_at(found["design"]["t"]) == pytest.approx(3, abs=0.03)
    assert (found["objective"], found["start_objective"]) == pytest.approx((2 * found["design"]["t"], 6))
    assert found["cost_of_more_beta"] == pytest.approx(2 * (size_for(3.1) - size_for(3)), rel=0.15)
    again = run(study, tmp_path)
    assert again["runs"]["new"] == 0 and again["analyses"]["it"]["design"] == found["design"]
    assert parrel.load_surrogate(tmp_path / "out")(t=5, R=18, S=90)["margin"] == pytest.approx(0, abs=1)


def test_without_rounds_a_finished_design_replays_on_any_workers(tmp_path):
    study = bar(tmp_path, "__import__('time').sleep(R % 0.04); return {'margin': t * R - S}")
    first = parrel.run(study, out=tmp_path / "out", workers=3).to_dict()["analyses"]["it"]
    # The order of arrival is not seeded, so this allows six standard errors of a Pf that is within 5%.
    assert first["converged"] and beta_at(first["design"]["t"]) == pytest.approx(3, abs=0.05)
    again = run(study, tmp_path)
    assert again["runs"]["new"] == 0 and again["analyses"]["it"]["design"] == first["design"]


def test_stock_sizes_are_the_only_ones_run_and_crashes_are_avoided(tmp_path):
    body = "assert t in (3, 4, 5, 6, 8, 10) and R < 33; return {'margin': t * R - S}"
    found = run(bar(tmp_path, body, {"values": [3, 4, 5, 6, 8, 10]}), tmp_path)
    assert size_for(3) == pytest.approx(5.3, abs=0.1) and found["analyses"]["it"]["design"] == {"t": 6}
    assert all(crash["point"]["R"] >= 33 for crash in found["failed_runs"])
    assert found["analyses"]["it"]["limit_states"]["g"]["beta"] == pytest.approx(beta_at(6), abs=0.03)


def test_a_system_of_correlated_variables_whose_laws_move(tmp_path):
    study = {
        "design": {"t": {"lower": 1, "upper": 9}},
        "parameters": {"twice": "2 * t"},
        "variables": {
            "A": {"dist": "normal", "mean": "twice", "cov": "10%"},
            "B": {"dist": "normal", "mean": 5, "std": 1},
            "C": {"dist": "normal", "mean": 2, "std": 1},
        },
        "correlations": [{"between": ["A", "B"], "rho": 0.6}],
        "limit_states": {"first": "A - B", "second": "t - C + 1.5"},
        "systems": {"either": {"series": ["first", "second"]}},
        "analyses": {"it": {"method": "design", "minimise": "t", "target_beta": {"either": 3}}},
    }

    def beta(t):
        first = (2 * t - 5) / math.sqrt((0.2 * t) ** 2 + 1 - 2 * 0.6 * 0.2 * t)
        return stats.norm.ppf(stats.norm.cdf(first) * stats.norm.cdf(t - 0.5))

    found = run(study, tmp_path)["analyses"]["it"]
    assert found["design"]["t"] == pytest.approx(optimize.brentq(lambda t: beta(t) - 3, 1, 9), rel=0.002)
    assert found["means"] == pytest.approx({"A": 2 * found["design"]["t"]})


@pytest.mark.parametrize(
    ("limits", "size"), [({"g": "where(t * R > S, 1, -1)"}, size_for(3)), ({"g": "t * R - S", "least": "t - 7"}, 7)]
)
def test_limit_states_without_a_slope_or_without_scatter(tmp_path, limits, size):
    found = run(bar() | {"limit_states": limits}, tmp_path)["analyses"]["it"]
    assert found["converged"] and found["design"]["t"] == pytest.approx(size, rel=0.008)


def test_no_safe_design_exits_with_3_and_names_the_bound(tmp_path):
    study = write(
        tmp_path / "study.toml",
        """
        design.t = { lower = 2, upper = 4, unit = "<mm>" }
        variables.R = { dist = "lognormal", log_mean = 3, log_std = 0.1 }
        variables.S = { dist = "lognormal", log_mean = 4, log_std = 0.2 }
        limit_states.g = "t * R - S"
        analyses.it = { method = "design", minimise = "t", target_beta = 3 }
        """,
    )
    done = cli("run", study)
    said = " ".join(done.stdout.split())
    assert done.returncode == 3 and "no design within the bounds is safe" in said and "t at its upper bound" in said
    found = results_in(tmp_path / "study.out")["analyses"]["it"]
    assert found["design"] == {"t": 4} and not found["feasible"]
    assert found["limit_states"]["g"]["beta"] == pytest.approx(beta_at(4), abs=0.02)
    page = (tmp_path / "study.out/report.html").read_text()
    assert "This design is NOT safe" in page and "&lt;mm&gt;" in page and "<mm>" not in page


def test_a_sweep_of_a_plain_parameter_shares_its_runs(tmp_path):
    study = bar(tmp_path)
    del study["design"]
    over = {"t": {"from": 3, "to": 7.5, "points": 10}}
    analyses = {"one": {"method": "auto"}, "it": {"method": "sweep", "over": over, "target_beta": 3}}
    results = run(study | {"parameters": {"t": 5.0}, "analyses": analyses}, tmp_path)
    one, found = results["analyses"].values()
    assert (
        found["converged"] and found["model_calls"] <= 3 * one["model_calls"] and "stored already" in found["summary"]
    )
    assert one["limit_states"]["g"]["beta"] == pytest.approx(beta_at(5), abs=0.03)
    curve = found["curve"]["g"]
    assert [point["beta"] for point in curve] == pytest.approx([beta_at(3 + step / 2) for step in range(10)], abs=0.03)
    covered = [
        low <= stats.norm.sf(beta_at(point["value"])) <= high for point in curve for low, high in [point["pf_interval"]]
    ]
    assert sum(covered) >= 8
    (crossing,) = found["crossings"]["g"]
    assert crossing["interval"][0] < size_for(3) < crossing["interval"][1] < 1.02 * crossing["interval"][0]
    assert "Beta of g against t" in (tmp_path / "out/report.html").read_text()
    assert run(study | {"parameters": {"t": 5.0}, "analyses": {"one": analyses["one"]}}, tmp_path)["runs"]["new"] == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (bar(design={"lower": 12, "upper": 2}), r"design\.t: 'lower' \(12\) must be below 'upper' \(2\); swap"),
        (bar(design={"lower": 2, "upper": 4, "value": 5}), r"design\.t\.value: 5 lies outside"),
        (bar(design={"values": [4]}), "at least two different sizes"),
        (bar(minimise="t * R"), r"analyses\.it\.minimise: 'R' is a random variable"),
        (bar(minimise="t * twice") | {"parameters": {"twice": "2 * S"}}, "'twice' depends on 'S'"),
        (bar(minimise="tt"), "unknown name 'tt'"),
        (bar(minimise="3"), "the same for every design"),
        (bar(subject_to=["t >= 8"]), r"subject_to\[1\]: write a formula and no comparison"),
        (bar(target_beta={"h": 3}), "'h' is no limit state"),
        (bar(target_beta=-1), "above 0"),
        (bar() | {"limit_states": {"g": "R - S"}}, r"design\.t: nothing uses this design variable"),
        (bar() | {"fields": {"k": {"dist": "normal", "mean": "t"}}}, r"fields\.k\.mean: .* write 't \* k'"),
        (bar() | {"parameters": {"t": 1}}, "'t' is already in use"),
        (bar() | {"variables": LAWS | {"R": {"dist": "lognormal", "mean": "t - 2", "std": 1}}}, "happens at t = 2"),
        (bar() | {"variables": LAWS | {"R": {"dist": "normal", "mean": "tt", "std": 1}}}, "'tt' is no design variable"),
        (bar() | {"analyses": {"it": {"method": "sweep", "over": {"R": [1, 2]}}}}, "'R' is random"),
        (bar() | {"analyses": {"it": {"method": "sweep", "over": {"t": [4]}}}}, "from 2 to 200 different values"),
    ],
)
def test_bad_input_is_refused_before_any_run(tmp_path, change, message):
    with pytest.raises(parrel.InputError, match=message):
        run(change, tmp_path)
    assert not (tmp_path / "out").exists()


@pytest.mark.calculix
def test_the_canopy(tmp_path):
    keys = 'method = "design"\nminimise = "240 * tf + 200 * tw"\ntarget_beta = { yielding = 3.8 }'
    found = run_example(tmp_path, "canopy/calculix.toml", keys, workers=1)
    assert found["converged"] and found["design"]["tw"] == 4
    point = found["limit_states"]["yielding"]["design_point"]
    # By beam theory, the stress at the wall reaches fy at the design point.
    inertia = 2 * 120 * point["flange"] * 100**2 + 4 * 200**3 / 12
    assert 3 * point["snow"] * 2400**2 / 2 * (100 + point["flange"] / 2) / inertia == pytest.approx(
        point["fy"], rel=0.12
    )
    assert found["limit_states"]["yielding"]["hot_spots"][0]["position"][0] <= 200
