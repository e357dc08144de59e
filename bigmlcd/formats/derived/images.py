"""An image as a network of pixels in a colour and a position layer, and a result as a picture."""

import colorsys
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.engine import files
from bigmlcd.engine.core import Engine
from bigmlcd.errors import InputError
from bigmlcd.formats.derived.knn_layers import Cloud, count_pairs, link_neighbours, neighbour_counts
from bigmlcd.formats.options import ReadOptions
from bigmlcd.kernels.arrays import Array, Floats
from bigmlcd.kernels.randomness import derive_seed, uniforms
from bigmlcd.progress import log
from bigmlcd.store.arrow import to_numpy
from bigmlcd.store.source import EdgeSource

LAYERS = ("colour", "position")
DEFAULT_NEIGHBOURS = (40, 10)

# What the driver holds for a pixel: its points, and the scales that balance its edges.
_PIXEL_BYTES = 120


def open_source(engine: Engine, inputs: Sequence[object], options: ReadOptions) -> EdgeSource:
    """Pixel (row, column) is node `row × width + column`."""
    name = str(inputs[0]) if isinstance(inputs[0], str | os.PathLike) else "the array"
    if len(inputs) > 1:
        raise InputError(f"A network is made of one image, not {len(inputs)}. Give {name} alone.")
    if options.columns:
        raise InputError(f"--columns is for tables, and {name} is an image. Leave it out.")
    counts = neighbour_counts(options, DEFAULT_NEIGHBOURS, name)
    pixels = _read_pixels(engine, inputs[0], name)
    height, width, _ = pixels.shape
    clouds = list(map(Cloud, LAYERS, _make_points(pixels), counts))
    return EdgeSource(
        name=name,
        pieces=link_neighbours(engine, clouds, balanced=True),
        n_rows=count_pairs(clouds) * 2 // 3,
        description=f"an image of {width} × {height} pixels with {counts[0]} neighbours by colour "
        f"and {counts[1]} by position",
        layers=LAYERS,
        attributes={"image_shape": [height, width]},
    )


def write_segmentation(
    parts: Iterator[pa.Table], attributes: Mapping[str, Any], path: Path
) -> None:
    """Draw the position layer's communities as a PNG of the image's size.

    Up to 256 communities, it is a palette image whose pixel values are their numbers.
    """
    if "image_shape" not in attributes:
        raise InputError(
            "Only the result of an image can be drawn as a .png, and this network was not read "
            "from one. Choose another format."
        )
    height, width = attributes["image_shape"]
    labels = np.full(height * width, -1)
    for part in parts:
        rows = part.filter(pc.equal(part["layer"], LAYERS[1]))
        nodes, communities = (
            to_numpy(rows[name].combine_chunks(), np.int64) for name in ("node", "community")
        )
        # Where communities overlap, the first row of a pixel shows.
        is_new = labels[nodes] < 0
        labels[nodes[is_new][::-1]] = communities[is_new][::-1]
    # A pixel in no community takes the last colour, which is black.
    palette = np.array([*map(_colour, range(labels.max() + 1)), (0, 0, 0)], np.uint8)
    labels = labels.reshape(height, width) % len(palette)
    if labels.max() < 256:
        picture = _pillow().Image.fromarray(labels.astype(np.uint8))
        picture.putpalette(palette[:256].tobytes())
    else:
        picture = _pillow().Image.fromarray(palette[labels])
    picture.save(path, format="PNG")


def _colour(number: int) -> tuple[int, ...]:
    """Step round the hues by the golden angle, in three shades."""
    saturation, value = ((0.6, 0.85), (0.45, 1.0), (0.75, 0.55))[number % 3]
    hue = (0.58 + number * 0.381966) % 1
    return tuple(round(255 * part) for part in colorsys.hsv_to_rgb(hue, saturation, value))


def _make_points(pixels: Array) -> tuple[Floats, Floats]:
    """Return the points of both layers, with no two distances equal.

    Pixels of one colour are spread over the cell that was rounded to it. Left on one spot, all of
    them would choose the same few as neighbours.
    """
    height, width, _ = pixels.shape
    n_pixels = height * width
    places = np.stack(np.divmod(np.arange(n_pixels), width), axis=1)
    noise = uniforms(derive_seed("pixels"), np.arange(3 * n_pixels)).reshape(n_pixels, 3)
    positions = places + 1e-3 * noise[:, :2]
    noise += pixels.reshape(n_pixels, 3)
    return noise, positions


def _read_pixels(engine: Engine, source: object, name: str) -> Array:
    """Return red, green and blue from 0 to 255. What is transparent shows white."""
    if isinstance(source, str | os.PathLike):
        source = _decode(engine, source)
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
    if not (is_finite := np.isfinite(pixels).all(axis=2)).all():
        row, column = np.argwhere(~is_finite)[0]
        raise InputError(f"{name}: the pixel in row {row}, column {column} is not finite. Fill it.")
    has_alpha = pixels.shape[2] % 2 == 0
    colours = pixels[..., : pixels.shape[2] - has_alpha].astype(np.float32)
    if pixels.dtype != np.uint8:
        colours = (colours - colours.min()) * (255 / (np.ptp(colours) or 1))
    if has_alpha:
        colours = 255 + (colours - 255) * (pixels[..., -1:] / (pixels[..., -1].max() or 1))
    return np.broadcast_to(colours, (*pixels.shape[:2], 3))


def _decode(engine: Engine, location: files.Location) -> Array:
    pillow = _pillow()
    try:
        with files.open_file(location) as file, pillow.Image.open(file) as image:
            engine.plan.check(image.width * image.height * _PIXEL_BYTES, 1)
            if (n_frames := getattr(image, "n_frames", 1)) > 1:
                log.warning("%s has %d frames; only the first is read.", location, n_frames)
            upright = pillow.ImageOps.exif_transpose(image)
            is_deep = upright.mode.startswith(("I", "F"))
            mode = "RGBA" if upright.has_transparency_data else "RGB"
            return np.asarray(upright if is_deep else upright.convert(mode))
    except InputError:
        raise
    except (OSError, ValueError, SyntaxError, pillow.Image.DecompressionBombError) as error:
        is_unknown = isinstance(error, pillow.UnidentifiedImageError)
        raise InputError(
            f"{location} cannot be read as an image ({'unknown format' if is_unknown else error}). "
            "Save it again as PNG or JPEG."
        ) from error


def _pillow() -> Any:
    try:
        import PIL.Image
        import PIL.ImageOps
    except ImportError as error:
        raise InputError("Images need Pillow. Install it: pip install 'bigmlcd[plots]'.") from error
    return PIL
