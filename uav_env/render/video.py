"""Flights as GIF or MP4 files, drawn with no display."""

from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path

import imageio_ffmpeg
import numpy as np
from numpy.typing import NDArray
from PIL import Image

from uav_env.basics.files import atomic_path
from uav_env.render import style
from uav_env.render.pen import pygame
from uav_env.render.scene import SIZE, Scene, pixels
from uav_env.render.track import Show

_FPS = {".gif": 10, ".mp4": 30}
_FLIGHT_SECONDS = 5
_HOLD_SECONDS = 1


def _frames(shows: Sequence[Show], fps: int) -> Iterator[NDArray[np.uint8]]:
    surface = pygame.Surface(SIZE, depth=32)
    for scenario, tracks in shows:
        scene = Scene(scenario, tracks, heat=True, belief=True)
        slots = scenario.flight.slots
        for frame in range((_FLIGHT_SECONDS + _HOLD_SECONDS) * fps + 1):
            scene.draw(surface, tracks, min(slots, frame * slots / (_FLIGHT_SECONDS * fps)))
            yield pixels(surface)


def write_video(shows: Sequence[Show], path: Path) -> None:
    fps = _FPS[path.suffix.lower()]
    write = _write_gif if path.suffix.lower() == ".gif" else _write_mp4
    with atomic_path(path.absolute()) as temporary:
        write(_frames(shows, fps), fps, temporary)


def _palette() -> bytes:
    """The heat map's shades, and every colour fading into its backgrounds as smooth edges do."""

    def fade(a: str, b: str, count: int) -> NDArray[np.float64]:
        return np.linspace(pygame.Color(a)[:3], pygame.Color(b)[:3], count, endpoint=False)

    inks = (*style.METHOD_COLOURS, *style.USER_COLOURS, style.ZONE_EDGE, style.ALERT, style.FAINT)
    fades = [fade(ink, ground, 4) for ink in inks for ground in (style.PAPER, style.HEAT)]
    fades += [fade(style.PAPER, style.HEAT, 64), fade(style.INK, style.PANEL, 16)]
    fades += [style.roof_colours(np.linspace(0, 1, 24)).astype(float)]
    flats = style.PANEL, style.GRID, style.ZONE_FILL, style.MARGIN_FILL
    fades += [fade(flat, flat, 1) for flat in flats]
    return np.vstack(fades).round().astype(np.uint8).tobytes()


def _write_gif(frames: Iterator[NDArray[np.uint8]], fps: int, path: Path) -> None:
    palette = Image.new("P", (1, 1))  # One for all frames, so that only what moves is stored again.
    palette.putpalette(_palette())
    pictures = map(Image.fromarray, frames)
    images = (each.quantize(palette=palette, dither=Image.Dither.NONE) for each in pictures)
    first = next(images)
    first.save(path, "GIF", save_all=True, append_images=images, duration=1000 // fps, loop=0)


def _write_mp4(frames: Iterator[NDArray[np.uint8]], fps: int, path: Path) -> None:
    encoder = imageio_ffmpeg.write_frames(str(path), SIZE, fps=fps, quality=7)
    encoder.send(None)
    sent = 0
    # Nothing tells whether ffmpeg succeeded, so the video is read back.
    with closing(encoder), suppress(OSError):
        for frame in frames:
            sent += 1
            encoder.send(frame)
    with suppress(OSError, RuntimeError):
        if imageio_ffmpeg.count_frames_and_secs(str(path))[0] == sent:
            return
    raise OSError("ffmpeg could not finish it, perhaps because the disk is full")
