import pytest

ONE_CELL = """
[device]
name = "resistor"

[array]
rows = 1
columns = 1
conductance = 2e-5

[[schedule]]
step = "read"
voltages = 0.1
"""


@pytest.fixture
def design(tmp_path):
    """One resistor of 50 kΩ, in series with a row and a column segment."""
    path = tmp_path / "cell.toml"
    path.write_text(ONE_CELL)
    return path
