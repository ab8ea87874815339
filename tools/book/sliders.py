"""Store an explorer's frames, and write the HTML whose controls choose among them."""

import io
import os
from pathlib import Path

import jinja2
from PIL import Image

from .frames import ALPHA, GAMMA, Recording

TEMPLATE = Path(__file__).with_name("sliders.html")
PUBLISHED = "_published"  # Sphinx copies what is in here to the site's root


def sliders_html(recording: Recording, page: Path, sources: Path) -> str:
    """The page opens on the first frame, which is also all that it shows without JavaScript."""
    frames, folder = recording.frames, Path("_frames", page.stem)
    (sources / PUBLISHED / folder).mkdir(parents=True)
    for number, frame in enumerate(frames):
        picture = Image.open(io.BytesIO(frame.png))
        picture.save(sources / PUBLISHED / folder / f"{number}.webp", quality=85, method=2)

    template: jinja2.Template = jinja2.Template(
        TEMPLATE.read_text(encoding="utf-8"), autoescape=True
    )
    return template.render(
        folder=Path(os.path.relpath(folder, page.parent)).as_posix(),
        size=picture.size,
        first=frames[0],
        has_other_controls=frames[0].setting.keys() != {GAMMA, ALPHA},
        buttons=recording.buttons,
        longest_words=max((frame.words for frame in frames), key=len),
        frames=[
            {"values": list(frame.setting.values()), "words": frame.words, "buttons": frame.buttons}
            for frame in frames
        ],
    )
