"""Finding room for labels on a picture, so that none covers another."""

from typing import NamedTuple

FONT_PX = 10
SMALLEST_PICTURE_PX = 250
"""The side of the smallest picture that a page draws. Labels that fit there fit in any."""

_LETTER_PX, _LINE_PX = 0.66 * FONT_PX, 1.3 * FONT_PX


class Box(NamedTuple):
    """In the picture's pixels."""

    row: float
    column: float
    half_height: float
    half_width: float

    def overlaps(self, other: "Box") -> bool:
        return (
            abs(self.row - other.row) < self.half_height + other.half_height
            and abs(self.column - other.column) < self.half_width + other.half_width
        )


class Room:
    """What is still free of a picture. The first to ask for a place has it."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._height, self._width = shape
        self._per_px = max(shape) / SMALLEST_PICTURE_PX
        self._taken: list[Box] = []

    def keep_clear(self, row: float, column: float, size_px: float) -> None:
        """For a marker."""
        half = self._per_px * size_px / 2
        self._taken.append(Box(row, column, half, half))

    def take_beside(self, text: str, row: float, column: float, marker_px: float) -> Box | None:
        """Above or below a marker, moved in from the picture's side if need be."""
        box = self._box(text, row, column)
        lift = box.half_height + self._per_px * (marker_px / 2 + 0.5)
        column = min(max(column, box.half_width), self._width - 1 - box.half_width)
        return self.take_first(text, [(row + lift, column), (row - lift, column)])

    def take_first(self, text: str, places: list[tuple[float, float]]) -> Box | None:
        """The first of these rows and columns on which the text can be centred."""
        for row, column in places:
            box = self._box(text, row, column)
            fits = box.half_height - 0.5 <= row <= self._height - 0.5 - box.half_height
            fits &= box.half_width - 0.5 <= column <= self._width - 0.5 - box.half_width
            if fits and not any(map(box.overlaps, self._taken)):
                self._taken.append(box)
                return box
        return None

    def _box(self, text: str, row: float, column: float) -> Box:
        height_px, width_px = _LINE_PX, _LETTER_PX * len(text) + 4
        return Box(row, column, self._per_px * height_px / 2, self._per_px * width_px / 2)
