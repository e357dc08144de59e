"""The colours of an image file or array."""

import os
import re
import sys
import warnings
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from bigmlcd.engine import files
from bigmlcd.engine.plan import PROCESS_BYTES, Plan, format_size
from bigmlcd.errors import InputError
from bigmlcd.kernels.arrays import Array
from bigmlcd.progress import log

# What stays in memory for a pixel, however much goes to scratch files: its colours while they are
# linked, and later the labels and volumes of its two state nodes.
_PIXEL_BYTES = 160
# Pillow's name for 16-bit samples ends in their byte order: big, little or native.
_DEEP_SAMPLES = re.compile(r"(RGB[AX]?|LA|[RGBA]);16([BLN])")


class Pixels(NamedTuple):
    #: Red, green and blue from 0 to 255, by row and column. What is transparent shows white.
    colours: Array
    #: The width of the range of colours that was rounded to one value.
    step: float


def read_pixels(plan: Plan, source: object, name: str) -> Pixels:
    if isinstance(source, str | os.PathLike):
        source = _decode(plan, source)
    if not isinstance(source, np.ndarray):
        raise InputError(f"A {type(source).__name__} is not an image. Give a path or an array.")
    pixels = source[..., None] if source.ndim == 2 else source
    if pixels.ndim != 3 or not 1 <= pixels.shape[2] <= 4 or pixels.dtype.kind not in "biuf":
        raise InputError(
            f"{name} has the shape {source.shape} and the type {source.dtype}. An image has "
            "numbers in rows, columns and up to 4 channels; for more, use --format features."
        )
    if pixels.shape[0] * pixels.shape[1] < 2:
        raise InputError(f"{name} has no two pixels to join. Give a larger image.")
    _check_size(plan, name, pixels.shape[1], pixels.shape[0])
    if not (is_finite := np.isfinite(pixels).all(axis=2)).all():
        row, column = np.argwhere(~is_finite)[0]
        raise InputError(f"{name}: the pixel in row {row}, column {column} is not finite. Fill it.")
    has_alpha, step = pixels.shape[2] % 2 == 0, 1.0
    colours = pixels[..., : pixels.shape[2] - has_alpha]
    if pixels.dtype != np.uint8:
        colours = colours - np.float64(colours.min())
        stretch = 255 / (colours.max() or 1)
        colours *= stretch
        step = min(stretch, 1.0) if pixels.dtype.kind in "iu" else 1.0
    colours = colours.astype(np.float32)
    if has_alpha:
        colours = 255 + (colours - 255) * (pixels[..., -1:] / (pixels[..., -1].max() or 1))
    return Pixels(np.broadcast_to(colours, (*pixels.shape[:2], 3)), step)


def pillow() -> Any:
    try:
        import PIL.Image
        import PIL.ImageOps
    except ImportError as error:
        raise InputError("Images need Pillow. Install it: pip install 'bigmlcd[plots]'.") from error
    return PIL


def _check_size(plan: Plan, name: object, width: int, height: int) -> None:
    needed = width * height * _PIXEL_BYTES
    if needed > plan.free_bytes:
        room = "--memory is" if plan.limit else "this machine has"
        raise InputError(
            f"{name} has {width:,} × {height:,} pixels, which need at least "
            f"{format_size(needed + plan.processes * PROCESS_BYTES)} of memory, but {room} "
            f"{format_size(plan.limit or plan.available)}. "
            f"Scale the image down{', or raise --memory' if plan.limit else ''}."
        )


def _decode(plan: Plan, location: files.Location) -> Array:
    library = pillow()
    try:
        with files.open_file(location) as file, warnings.catch_warnings():
            warnings.simplefilter("ignore", library.Image.DecompressionBombWarning)
            image = library.Image.open(file)
            _check_size(plan, location, *image.size)
            if (n_frames := getattr(image, "n_frames", 1)) > 1:
                log.warning("%s has %d frames; only the first is read.", location, n_frames)
            if image.tile and _DEEP_SAMPLES.fullmatch(_raw_mode(image.tile[0])):
                return _decode_deep(file)
            upright = library.ImageOps.exif_transpose(image)
            is_deep = upright.mode.startswith(("I", "F"))
            mode = "RGBA" if upright.has_transparency_data else "RGB"
            return np.asarray(upright if is_deep else upright.convert(mode))
    except InputError:
        raise
    except library.Image.DecompressionBombError as error:
        size = " ".join(re.findall(r"\d+", str(error))[:1])
        raise InputError(
            f"{location} has {int(size or 0):,} pixels, more than Pillow decodes; they would need "
            f"{format_size(int(size or 0) * _PIXEL_BYTES)} of memory. Scale the image down."
        ) from error
    except (OSError, ValueError, SyntaxError) as error:
        is_unknown = isinstance(error, library.UnidentifiedImageError)
        raise InputError(
            f"{location} cannot be read as an image ({'unknown format' if is_unknown else error}). "
            "Save it again as PNG or JPEG."
        ) from error


def _decode_deep(file: BinaryIO) -> Array:
    """Pillow keeps a 16-bit colour's high byte. Told the other byte order, it keeps the low."""
    library = pillow()

    def decode(raw_mode: Any) -> Array:
        file.seek(0)
        image = library.Image.open(file)
        image.tile = [_with_raw_mode(tile, raw_mode(_raw_mode(tile))) for tile in image.tile]
        return np.asarray(library.ImageOps.exif_transpose(image))

    def swapped(mode: str) -> str:
        is_big = mode[-1] == "B" or (mode[-1] == "N" and sys.byteorder == "big")
        return mode[:-1] + ("L" if is_big else "B")

    file.seek(0)
    if _raw_mode(library.Image.open(file).tile[0]).startswith("LA"):
        # Grey and alpha are four bytes, which can be read as they are.
        return np.ascontiguousarray(decode(lambda mode: "RGBA")).view(">u2")
    return np.asarray(decode(str).astype(np.uint16) << 8 | decode(swapped))


def _raw_mode(tile: Any) -> str:
    """Return how a tile's samples are packed: its decoder's argument, or the first of several."""
    return str(tile[3][0] if isinstance(tile[3], tuple) and tile[3] else tile[3])


def _with_raw_mode(tile: Any, mode: str) -> Any:
    arguments = (mode, *tile[3][1:]) if isinstance(tile[3], tuple) else mode
    # Tiles are named tuples from Pillow 11 on.
    return getattr(tile, "_make", tuple)((*tile[:3], arguments))
