"""The models that ship with jrqp."""

from pathlib import Path

_FOLDER = Path(__file__).parent


def names() -> list[str]:
    """The names that `jrqp.load` accepts."""
    return sorted(file.stem for file in _FOLDER.glob("*.json"))


def path(name: str) -> Path:
    """The file of a gallery model."""
    return _FOLDER / f"{name}.json"
