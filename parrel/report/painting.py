"""One view of a scene as a PNG: bands of colour for Pf, shaded, with the structure's edges."""

import io
import math
from typing import NamedTuple, Protocol

import numpy as np

from parrel.arrays import Array, Mask
from parrel.report.raster import Pixels, rasterise
from parrel.report.scenes import Scene

# Darker is likelier, so that the order survives grey print and colour blindness.
BANDS = ("#fff3b0", "#fedc78", "#fdb84e", "#fb8c3a", "#f15b2e", "#d62a22", "#a50f2b", "#62002e")
BELOW, OUTSIDE = "#cfdeec", "#d9d9d9"
_EDGE = (60, 72, 86)
_SHADES = 16
_LIGHT = np.array([-0.3, 0.6, 0.74])
_CREASE = math.cos(math.radians(35))
_LINE_PIXELS = 11


class Colouring(Protocol):
    @property
    def colours(self) -> tuple[str, ...]:
        """Nine of them, of which the first is for levels below 0."""

    def level(self, values: Array, /) -> Array: ...


class Scale(NamedTuple):
    """Two bands to a decade."""

    top: int  # twice the exponent of the highest Pf shown

    @property
    def colours(self) -> tuple[str, ...]:
        return (BELOW, *BANDS)

    @classmethod
    def up_to(cls, pf: float) -> "Scale":
        return cls(math.ceil(2 * math.log10(pf)))

    def level(self, pf: Array) -> Array:
        """Band k runs from k to k + 1."""
        with np.errstate(all="ignore"):
            return np.maximum(2 * np.log10(pf) - self.top + len(BANDS), -2)

    def bound(self, level: int) -> float:
        return float(10 ** ((level + self.top - len(BANDS)) / 2))


def paint(scene: Scene, screen: Array, scale: Colouring, width: int, height: int) -> bytes:
    """`screen` is (points, 3) in pixels: to the right, down and towards the eye."""
    from PIL import Image

    nodes = np.column_stack([screen, scale.level(scene.pf)])
    faces = nodes[scene.triangles]
    corners = np.concatenate([faces, _ribbons(nodes[scene.segments]), _dots(nodes[_lone(scene)], width, height)])
    is_outside = np.append(np.isnan(corners[..., 3]).any(axis=1), False)
    pixels = rasterise(np.nan_to_num(corners), width, height)
    normals = np.tile([0.0, 0.0, 1.0], (len(corners) + 1, 1))
    own = np.cross(faces[:, 1, :3] - faces[:, 0, :3], faces[:, 2, :3] - faces[:, 0, :3]) * [1, -1, 1]
    own /= np.maximum(np.linalg.norm(own, axis=1, keepdims=True), 1e-300)
    normals[: len(faces)] = own * np.where(own[:, 2:] < 0, -1, 1)
    shade = np.clip(np.abs(normals @ _LIGHT) / _LIGHT[2] * _SHADES, 0, _SHADES - 1).astype(int)
    band = np.where(is_outside[pixels.triangle], 0, 2 + np.clip(np.floor(pixels.value), -1, len(BANDS) - 1))
    indices = (2 + band * _SHADES + shade[pixels.triangle]).astype(np.uint8)
    indices[pixels.triangle < 0] = 0
    if len(scene.triangles) or len(scene.segments):
        indices[_edges(pixels, normals)] = 1
    image, file = Image.fromarray(indices), io.BytesIO()
    image.putpalette(_palette(scale.colours))
    image.save(file, "png")
    return file.getvalue()


def _palette(bands: tuple[str, ...]) -> bytes:
    colours = np.array([list(bytes.fromhex(colour[1:])) for colour in (OUTSIDE, *bands)])
    shaded = colours[:, None] * np.linspace(0.74, 1, _SHADES)[:, None]
    return np.vstack([(255, 255, 255), _EDGE, shaded.reshape(-1, 3)]).astype(np.uint8).tobytes()


def _lone(scene: Scene) -> Mask:
    """The points that have a Pf, but no face or line to show it on."""
    is_lone = np.isfinite(scene.pf)
    for cells in (scene.triangles, scene.segments):
        is_lone[cells[np.isfinite(scene.pf[cells]).all(axis=1)]] = False
    return is_lone


def _ribbons(ends: Array) -> Array:
    """(segments, 2, 4) -> two triangles for each, ahead of any face that the line lies in."""
    along = ends[:, 1, :2] - ends[:, 0, :2]
    along *= _LINE_PIXELS / 2 / np.maximum(np.linalg.norm(along, axis=1, keepdims=True), 1e-9)
    aside = np.column_stack([-along[:, 1], along[:, 0], np.zeros((len(ends), 2))])[:, None]
    quads = np.concatenate([ends + aside, (ends - aside)[:, ::-1]], axis=1) + np.array([0, 0, _LINE_PIXELS, 0])
    return quads[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3, 4)


def _dots(nodes: Array, width: int, height: int) -> Array:
    """(points, 4) -> a hexagon for each. The likelier lie in front, since a cloud of points has no surface."""
    radius = np.clip(0.6 * math.sqrt(width * height / max(len(nodes), 1)), 2.5, 9)
    angles = np.arange(6) * math.pi / 3
    ring = radius * np.column_stack([np.cos(angles), np.sin(angles), np.zeros((6, 2))])
    raised = nodes + np.outer(nodes[:, 3] + 3, [0, 0, 100 * width, 0])
    return (raised[:, None] + ring)[:, [[0, 1, 2], [2, 3, 4], [4, 5, 0], [0, 2, 4]]].reshape(-1, 3, 4)


def _edges(pixels: Pixels, normals: Array) -> Mask:
    """Outlines, creases, and steps in depth that the slope of neither face explains."""
    is_edge = np.zeros(pixels.triangle.shape, bool)
    steepness = 1 / np.maximum(normals[:, 2], 0.02)
    triangle, height, width = pixels.triangle, len(is_edge), len(is_edge.T)
    for down, right in ((0, 1), (1, 0)):
        rows, columns = np.nonzero(triangle[: height - down, : width - right] != triangle[down:, right:])
        here, there = (rows, columns), (rows + down, columns + right)
        one, other = triangle[here], triangle[there]
        is_crease = np.abs((normals[one] * normals[other]).sum(axis=1)) < _CREASE
        is_step = np.abs(pixels.depth[here] - pixels.depth[there]) > 3 * np.maximum(steepness[one], steepness[other])
        is_edge[here] |= is_crease | is_step
    return is_edge
