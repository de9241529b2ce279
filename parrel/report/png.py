"""A chart's SVG as a PNG. Nothing is drawn here, so the two always show the same."""

from functools import cache
from xml.etree import ElementTree

import resvg_py
from matplotlib import font_manager

_WIDTH = 1200  # pixels: 200 to the inch across a printed page
# matplotlib brings this font along, so it is there on a bare cluster node too. It has Greek but no Chinese.
_FONT = "DejaVu Sans"
# The first of these that is installed fills in.
_WIDE_FONTS = (
    "Noto Sans CJK",
    "Source Han Sans",
    "WenQuanYi",
    "Microsoft YaHei",
    "PingFang",
    "SimHei",
    "Droid Sans Fallback",
)


@cache
def _font_files() -> list[str]:
    installed = sorted({font.name for font in font_manager.fontManager.ttflist if font.name.startswith(_WIDE_FONTS)})
    wanted = [{"family": _FONT}, {"family": _FONT, "weight": "bold"}, *({"family": name} for name in installed[:1])]
    return [str(font_manager.findfont(font_manager.FontProperties(**keys))) for keys in wanted]  # type: ignore[arg-type]


def png(svg: str) -> bytes:
    return resvg_py.svg_to_bytes(
        svg, width=_WIDTH, skip_system_fonts=True, font_files=_font_files(), sans_serif_family=_FONT
    )


def fonts_can_show(svg: str) -> bool:
    """Whether the installed fonts have every character of its labels."""
    fonts = [font_manager.get_font(path) for path in _font_files()]
    labels = "".join(text.text or "" for text in ElementTree.fromstring(svg).iterfind(".//{*}text"))
    return all(any(font.get_char_index(ord(character)) for font in fonts) for character in set(labels))
