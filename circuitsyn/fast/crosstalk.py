"""What each cell receives of a state that its eight neighbours share, such as their heat."""

from circuitsyn.devices.laws import Array
from circuitsyn.fast.compiling import bare


@bare
def receive_crosstalk(own: Array, cols: int, side: float, diagonal: float, received: Array) -> None:
    rows = len(own) // cols
    for i in range(rows):
        row = received[i * cols : (i + 1) * cols]
        row[:] = 0.0
        for k in range(max(i - 1, 0), min(i + 2, rows)):
            straight, aslant = (0.0, side) if k == i else (side, diagonal)
            near, right = own[k * cols :], own[k * cols + 1 :]
            for j in range(cols):
                row[j] += straight * near[j]
            for j in range(cols - 1):
                row[j] += aslant * right[j]
            for j in range(cols - 1):
                row[j + 1] += aslant * near[j]
