"""A font for names that Matplotlib's own lacks, such as those in Chinese."""

from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

from flextorch.errors import warn


def cover_every_character(figure: Figure) -> None:
    """Add an installed font to each text that needs one, or else warn of the boxes."""
    boxes = False
    for text in figure.findobj(Text):
        if text.get_text().isascii():
            continue
        usual = _characters(font_manager.findfont(text.get_fontproperties()))
        families = {_family_with(c) for c in text.get_text() if c.isprintable() and c not in usual}
        boxes |= None in families
        text.set_fontfamily([*text.get_fontfamily(), *sorted(filter(None, families))])
    if boxes:
        warn(
            "No font that Matplotlib knows has all the characters of the names, so the figures "
            "show boxes for some. The tables have them in full. Install such a font, as from the "
            "Noto family, and delete Matplotlib's cache."
        )


@cache
def _family_with(character: str) -> str | None:
    # The font of last resort has a box for every character.
    fonts = (f for f in font_manager.fontManager.ttflist if "Last" not in f.name)
    upright = (font for font in fonts if font.style == "normal" and font.weight in (400, "normal"))
    return next((font.name for font in upright if character in _characters(font.fname)), None)


@cache
def _characters(path: str) -> frozenset[str]:
    try:
        return frozenset(map(chr, font_manager.get_font(path).get_charmap()))
    except (OSError, RuntimeError):  # The font has been removed, or has only bitmaps.
        return frozenset()
