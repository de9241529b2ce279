"""Hot spots, .vtu files and pictures, from maps whose truth is known."""

import base64
import io
import re
import shutil
from dataclasses import replace

import meshio
import numpy as np
import pytest
from fields.field_support import calculix_study, python_study
from fields.test_calculix_fields import CASES, MISES
from PIL import Image
from scipy.special import ndtr
from solvers.calculix_decks import several
from support import cli, results_in

import parrel
from parrel.mesh.field_map import FieldMap
from parrel.mesh.hot_spots import hot_spots
from parrel.mesh.mesh import Block, Mesh
from parrel.mesh.placed_map import PlacedMap
from parrel.mesh.structure import Structure
from parrel.mesh.surface import drawable, surface_of
from parrel.mesh.vtu import write_vtu
from parrel.methods import monte_carlo
from parrel.report.painting import BANDS
from parrel.report.pictures import pictures
from parrel.report.raster import rasterise
from parrel.report.scenes import save_scenes
from parrel.report.views import choose_views
from parrel.store.journal import Record


def box(*counts):
    """Unit cubes, or squares in a plane."""
    index = np.arange(np.prod(np.add(counts, 1))).reshape(np.add(counts, 1))
    positions = np.zeros((index.size, 3))
    positions[:, : len(counts)] = np.argwhere(index >= 0)
    ring = [(0, 0), (1, 0), (1, 1), (0, 1)]
    corners = ring if len(counts) == 2 else [(*corner, z) for z in (0, 1) for corner in ring]
    nodes = np.stack([index[tuple(map(slice, corner, np.add(corner, counts)))].ravel() for corner in corners], axis=1)
    block = Block("", "plane" if len(counts) == 2 else "solid", np.arange(1, len(nodes) + 1), nodes + 1)
    return Mesh(np.arange(1, index.size + 1), positions, (block,), {}, {})


def map_of(pf, positions=None, numbers=None, place="node"):
    numbers = np.arange(1, len(pf) + 1) if numbers is None else numbers
    return FieldMap(place=place, numbers=numbers, positions=positions, mean=pf, std=pf / 10, pf={"g": pf})


def hills(positions, peaks):
    return np.max([pf * np.exp(-((positions - at) ** 2).sum(axis=1) / 8) for at, pf in peaks.items()], axis=0)


@pytest.mark.parametrize("has_mesh", [True, False])
def test_each_hill_is_one_spot_however_rough_it_is(has_mesh):
    mesh, peaks = box(40, 10, 2), {(30, 5, 2): 1e-3, (5, 0, 0): 4e-4, (18, 10, 1): 1e-5, (40, 0, 0): 1e-8}
    pf = hills(mesh.positions, peaks) * np.random.default_rng(0).uniform(0.8, 1, len(mesh.nodes))
    found = hot_spots(PlacedMap(map_of(pf, mesh.positions), mesh if has_mesh else None), pf)
    np.testing.assert_allclose(mesh.positions[found], list(peaks)[:3], atol=1)


def test_a_ridge_is_one_spot_and_a_map_of_zeros_has_none():
    mesh = box(20, 6)
    ridge = 1e-3 * (mesh.positions[:, 1] == 0)
    assert len(hot_spots(PlacedMap(map_of(ridge), mesh), ridge)) == 1
    assert hot_spots(PlacedMap(map_of(0 * ridge), mesh), 0 * ridge) == []


def test_without_positions_a_curve_has_peaks_and_a_list_has_members():
    curve = hills(np.arange(60.0)[:, None], {(10,): 1e-3, (40,): 2e-3})
    assert hot_spots(PlacedMap(map_of(curve), None), curve) == [40, 10]
    bars = np.array([0, 3e-3, 2e-3, 0, 1e-3, 0, 4e-3, 0])
    assert hot_spots(PlacedMap(map_of(bars), None), bars) == [6, 1, 2, 4]


def test_integration_points_speak_for_their_element(tmp_path):
    mesh, pf = box(3, 1), np.array([0, 1e-5, 0, 0, 2e-3, 1e-3])
    placed = PlacedMap(map_of(pf, numbers=np.repeat([1, 2, 3], 2), place="integration point"), mesh)
    assert placed.positions[hot_spots(placed, placed.map.pf["g"])].tolist() == [[2.5, 0.5, 0], [0.5, 0.5, 0]]
    write_vtu(tmp_path / "map.vtu", placed)
    grid = meshio.read(tmp_path / "map.vtu")
    assert grid.cell_data["pf"][0].tolist() == [1e-5, 0, 2e-3]
    assert grid.point_data["pf"][::2].tolist() == [1e-5, 1e-5, 2e-3, 2e-3]


@pytest.mark.parametrize(
    ("corners", "edges", "area"),
    [
        ("000 100 010 001", "01 12 20 03 13 23", 1.5 + 0.75**0.5),
        ("000 100 010 001 101 011", "01 12 20 34 45 53 03 14 25", 3 + 2**0.5),
        ("000 100 110 010 001 101 111 011", "01 12 23 30 45 56 67 74 04 15 26 37", 6),
    ],
)
@pytest.mark.parametrize("is_quadratic", [False, True])
def test_the_surface_of_each_solid_has_its_area(tmp_path, corners, edges, area, is_quadratic):
    points = np.array([list(map(float, corner)) for corner in corners.split()])
    points = np.array([*points, *(points[list(map(int, edge))].mean(axis=0) for edge in edges.split() * is_quadratic)])
    nodes = np.arange(1, len(points) + 1)
    mesh = Mesh(nodes, points, (Block("", "solid", np.array([1]), nodes[None]),), {}, {})
    a, b, c = points[surface_of(drawable(mesh)).triangles.T]
    assert np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2 == pytest.approx(area)
    write_vtu(tmp_path / "map.vtu", PlacedMap(map_of(nodes / 100), mesh))
    assert meshio.read(tmp_path / "map.vtu").point_data["pf"].tolist() == (nodes / 100).tolist()


def test_views_are_added_until_opposite_spots_are_seen():
    mesh = box(6, 4, 4)
    triangles, spots = surface_of(drawable(mesh)).triangles, np.array([[3, 2, 0], [3, 2, 4], [3, 2, 2.0]])
    assert len(triangles) == 4 * (24 + 24 + 16)
    views = choose_views(mesh.positions, triangles, spots, np.full(3, 0.01))
    assert [view.sees.tolist() for view in views] == [[True, False, False], [False, True, False]]
    assert views[0].axes[2, 2] < 0 < views[1].axes[2, 2]


def test_pixels_show_the_nearest_triangle():
    corners = np.random.default_rng(1).uniform(-5, 35, (12, 3, 4))
    pixels = rasterise(corners, 30, 20)
    for y, x in np.ndindex(20, 30):
        shares = np.linalg.solve(np.dstack([corners[..., :2], np.ones((12, 3))]).mT, [x, y, 1])
        depth, value = np.einsum("tc,tck->kt", shares, corners[..., 2:])
        inside = np.flatnonzero((shares > 0).all(axis=1))
        assert pixels.triangle[y, x] == (inside[depth[inside].argmax()] if len(inside) else -1)
        assert not len(inside) or pixels.value[y, x] == pytest.approx(value[pixels.triangle[y, x]])


def test_point_loads_and_supports_are_singular_but_pressure_and_symmetry_are_not():
    mesh = box(8, 4, 4)

    def nodes(**at):
        return mesh.nodes[np.all([mesh.positions[:, "xyz".index(axis)] == value for axis, value in at.items()], axis=0)]

    def cause(structure, **at):
        return structure.singularity(nodes(**at).item(), is_node=True)

    assert cause(Structure(mesh, nodes(x=4, y=4, z=2)), x=5, y=4, z=2) == "a point load"
    assert cause(Structure(mesh, nodes(x=4, y=4, z=2)), x=4, y=0, z=2) is None
    assert cause(Structure(mesh, nodes(y=4)), x=4, y=4, z=2) is None
    assert cause(Structure(mesh, held={1: nodes(x=0, y=0)}), x=0, y=0, z=1) == "a point support"
    assert cause(Structure(mesh, held=dict.fromkeys(range(3), nodes(x=0))), x=0, y=4, z=2) == "a rigid support"
    assert cause(Structure(mesh, held={0: nodes(x=0)}), x=0, y=4, z=2) is None
    assert cause(Structure(mesh, held={0: nodes(x=0), 2: nodes(z=0)}), x=0, y=4, z=0) is None


@pytest.fixture
def mapping(monkeypatch):
    """Monte Carlo also returns maps, from its first run's fields, as if each were normal with a cov of 20%."""

    def run(problem, settings):
        result = method.run(problem, settings)
        for name, reduction in problem.runs.reductions.items():
            field = problem.runs.field(name, 0)
            mean = reduction.at_places(field.values).max(axis=0)
            pf = {"g": ndtr((mean / mean.max() - 1.6) / 0.2)}
            shape = {"place": field.place, "numbers": field.numbers, "positions": field.positions}
            result.maps[name] = FieldMap(**shape, mean=mean, std=mean / 5, pf=pf, at_design_point={"g": 1.6 * mean})
        return result

    method = monte_carlo.METHOD
    monkeypatch.setattr(monte_carlo, "METHOD", replace(method, run=run))


@pytest.mark.calculix
@pytest.mark.parametrize("case", CASES)
def test_a_study_says_where_it_fails(tmp_path, mapping, case):
    deck, _, model = CASES[case]
    results = parrel.run(calculix_study(tmp_path, deck, several(MISES), model), workers=1)
    out, analysis = tmp_path / "study.out", results_in(tmp_path / "study.out")["analyses"]["it"]
    spot = analysis["limit_states"]["g"]["hot_spots"][0]
    assert spot["pf"] == pytest.approx(ndtr(-3)) and f"node {spot['node']} " in repr(results)
    grid = meshio.read(out / analysis["maps"]["r0"])
    [row] = np.flatnonzero(grid.point_data["node"] == spot["node"])
    assert grid.points[row].tolist() == spot["position"] and grid.point_data["pf"][row] == spot["pf"]
    assert grid.point_data["at_design_point"][row] == pytest.approx(1.6 * spot["mean"])
    is_solid = case in ("solid", "prepared")
    assert any("singularity" in text for text in analysis["warnings"]) == is_solid
    assert is_solid or spot["position"][0] == 0  # a cantilever fails at its root
    image = re.search('base64,([^"]*)', (out / "report.html").read_text())[1]
    colours = np.unique(
        np.asarray(Image.open(io.BytesIO(base64.b64decode(image))).convert("RGB")).reshape(-1, 3), axis=0
    )
    assert np.abs(colours - list(bytes.fromhex(BANDS[-1][1:]))).max(axis=1).min() < 26


def test_the_report_needs_study_h5_alone_and_stale_maps_go(tmp_path, mapping, monkeypatch):
    study, out = python_study(tmp_path, 'stress = { reduce = "max", positions = "x" }'), tmp_path / "study.out"
    parrel.run(study, workers=1)
    (tmp_path / "copy").mkdir()
    shutil.copy(out / "study.h5", tmp_path / "copy")
    assert cli("report", tmp_path / "copy", "--figures", "png").returncode == 0
    page = (tmp_path / "copy/report.html").read_text()
    assert page == (out / "report.html").read_text() and "Pf of g at each node" in page
    assert list(tmp_path.glob("copy/figures/*pf-of-g-at-each-node*.png")) and (out / "mc.stress.vtu").exists()
    monkeypatch.undo()
    parrel.run(python_study(tmp_path, limit="5 - stress"), workers=1)
    assert not list(out.glob("*.vtu")) and "Where it fails" not in (out / "report.html").read_text()


def test_the_pictures_of_a_large_rough_map_stay_small():
    mesh = box(400, 250)
    pf = 10 ** np.random.default_rng(0).uniform(-8, -3, len(mesh.nodes))
    spot = {"node": 1, "pf": 1e-3, "position": [0, 0, 0], "response": "stress"}
    names = [f"analysis {index}" for index in range(3)]
    document = {"analyses": {name: {"limit_states": {"g": {"hot_spots": [spot]}}} for name in names}}
    record = Record(*save_scenes({"stress": PlacedMap(map_of(pf), mesh)}))
    drawn = pictures(document, dict.fromkeys(names, record))
    assert drawn and sum(len(picture.svg) for group in drawn.values() for picture in group) < 4e6
