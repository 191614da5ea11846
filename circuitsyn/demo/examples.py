"""The example files, which an installed package carries."""

from pathlib import Path

from circuitsyn.files import claim, replacing

FOLDERS = ("fits", "netlists", "models", "examples")


def example(folder: str, name: str = "") -> Path:
    """Inside an installed package, or at the top of a checkout."""
    packaged = Path(__file__).parent / "files" / folder
    return (packaged if packaged.exists() else Path(__file__).parents[2] / folder) / name


def copy_examples(out: Path) -> tuple[list[Path], list[Path]]:
    """The files that were written, and those that were kept because the user has changed them."""
    sources = {
        out / folder / path.relative_to(example(folder)): path
        for folder in FOLDERS
        for path in sorted(example(folder).rglob("*"))
        if path.is_file() and "__pycache__" not in path.parts
    }
    new = [target for target in sources if not target.is_file()]
    for target in new:
        claim(target)
    kept = [t for t, source in sources.items() if t.is_file() and t.read_bytes() != source.read_bytes()]
    for target in new:
        with replacing(target) as scratch:
            scratch.write_bytes(sources[target].read_bytes())
    return new, kept
