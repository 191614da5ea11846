"""The sizes past which a file is refused before it can exhaust the memory."""

from circuitsyn.errors import InputError

MAX_BYTES = 200_000_000
MAX_LINES = 5_000_000
MAX_CELLS = 20_000_000
MAX_COLUMNS = 5_000
MAX_TABLES = 50_000


def check_size(source: str, count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"{source}: over the limit of {limit:,} {what}. Split or shorten the file.")
