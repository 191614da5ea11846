"""A self-contained HTML page. All text is escaped, pictures are embedded, and nothing is fetched."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

from circuitsyn.errors import legible
from circuitsyn.files import PathLike, write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2128; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem } h2 { font-size: 1.15rem; margin: 1.8rem 0 .5rem }
.table { overflow-x: auto } table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .25rem 1.2rem .25rem 0; border-bottom: 1px solid #d8dee4 }
.warning { background: #fff8e1; border-left: 4px solid #d4a017; padding: .4rem .8rem; margin: .4rem 0 }
pre { background: #f6f8fa; padding: .7rem; overflow-x: auto }
figure { margin: 1rem 0 } img { max-width: 100% } figcaption { color: #57606a }
"""


def _text(value: object) -> str:
    return escape(legible(value))


class Page:
    """Each method adds one block under the last."""

    def __init__(self, title: str) -> None:
        self._title = _text(title)
        self._blocks = [f"<h1>{self._title}</h1>"]

    def heading(self, text: str) -> None:
        self._blocks.append(f"<h2>{_text(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._blocks.append(f"<p>{_text(text)}</p>")

    def warning(self, text: str) -> None:
        self._blocks.append(f'<p class="warning">{_text(text)}</p>')

    def code(self, text: str) -> None:
        self._blocks.append(f"<pre>{_text(text)}</pre>")

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        def row(cells: Sequence[object], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells) + "</tr>\n"

        body = "".join(row(cells, "td") for cells in rows)
        self._blocks.append(f'<div class="table"><table>\n{row(header, "th")}{body}</table></div>')

    def image(self, picture: "Figure | PathLike", caption: str) -> None:
        """Embed a figure or a PNG file."""
        if hasattr(picture, "savefig"):
            picture.savefig(buffer := io.BytesIO(), format="png")
            png = buffer.getvalue()
        else:
            png = Path(picture).read_bytes()
        source, text = f"data:image/png;base64,{base64.b64encode(png).decode()}", _text(caption)
        self._blocks.append(
            f'<figure><img src="{source}" alt="{text}"><figcaption>{text}</figcaption></figure>'
        )

    def saved_image(self, figure: "Figure", path: Path, caption: str) -> None:
        """Embed a figure that was saved at `path`. A PNG need not be drawn again."""
        self.image(path if path.suffix == ".png" else figure, caption)

    def html(self) -> str:
        return (
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f"<title>{self._title}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n"
            + "\n".join(self._blocks)
            + "\n</body>\n</html>\n"
        )

    def save(self, path: PathLike) -> Path:
        return write_text(path, self.html())
