"""What a `.project` file of 4diac IDE tells: where the project begins, and which libraries it links to."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

from iec61499.errors import ModelError
from iec61499.text import read_text
from iec61499.xmltree import Element, parse_xml

PROJECT_FILE = ".project"
_WORKSPACE = "WORKSPACE_LOC/"


@dataclass(frozen=True, slots=True)
class Project:
    """`links` are the linked folders of its workspace. The IDE's own libraries are built in."""

    folder: Path
    links: tuple[Path, ...]

    @property
    def folders(self) -> tuple[Path, ...]:
        return self.folder, *self.links


def project_around(folder: Path) -> Project | None:
    """The project that begins at this folder, or at the nearest one above it."""
    for each in _upwards(folder):
        # Other tools built on Eclipse write such files too, and a broken one must not stop anything.
        with suppress(ModelError):
            if os.path.isfile(each / PROJECT_FILE):
                root = parse_xml(read_text(each / PROJECT_FILE))
                if any("fordiac" in nature.text for nature in _descend(root, "natures", "nature")):
                    return Project(each, tuple(_links(root, each)))
    return None


def project_of_library(folder: Path) -> Project | None:
    """A library folder brings its project along if the project begins there, or has a system there."""
    with suppress(OSError):
        if any(name == PROJECT_FILE or name.lower().endswith(".sys") for name in os.listdir(folder)):
            return project_around(folder)
    return None


def _links(root: Element, folder: Path) -> Iterator[Path]:
    """The file does not say where its workspace is, so the nearest folder above that has the path counts."""
    for location in _descend(root, "linkedResources", "link", "locationURI"):
        text = unquote(location.text.strip())
        path = Path(text.removeprefix(_WORKSPACE))
        if text.startswith(_WORKSPACE) and path.parts and not path.is_absolute() and ".." not in path.parts:
            places = (workspace / path for workspace in list(_upwards(folder))[1:])
            if found := next(filter(os.path.isdir, places), None):
                yield found


def _descend(parent: Element, tag: str, *below: str) -> Iterator[Element]:
    for child in parent.all(tag):
        yield from _descend(child, *below) if below else (child,)


def _upwards(folder: Path) -> Iterator[Path]:
    """A folder and those above it. They stay relative if it is, so that messages name short paths."""
    for steps in range(len(Path(os.path.abspath(folder)).parts)):
        yield Path(os.path.normpath(os.path.join(folder, *[os.pardir] * steps)))
