"""A grid of parameter sets, over what cannot be changed without reprocessing."""

from itertools import product
from math import prod
from typing import Annotated, Literal

from pydantic import Field

from retrigger.errors import RetriggerError
from retrigger.frozen import Frozen
from retrigger.inputs.validation import validate
from retrigger.parameters.fields import STRIPS, Count, Number
from retrigger.parameters.model import ParameterSet, Strip

MAX_SWEEP_RUNS = 48

_SECTIONS = {
    "method": "cleaning",
    "wavelet_filter": "cleaning",
    "wavelet_scale": "cleaning",
    "fitted_sources": "cleaning",
    "source_radius_pixels": "exclusion",
}


class Axes(Frozen):
    """The values to try. An empty axis keeps the starting value."""

    method: tuple[Literal["fit", "wavelet", "none"], ...] = ()
    wavelet_filter: tuple[Literal["h3", "h5"], ...] = ()
    wavelet_scale: tuple[Count, ...] = ()
    fitted_sources: tuple[Count, ...] = ()
    source_radius_pixels: tuple[Number, ...] = ()
    strips: tuple[Annotated[tuple[Strip, ...], Field(min_length=1, max_length=STRIPS)], ...] = ()


def expand(base: ParameterSet, axes: Axes) -> list[tuple[str, ParameterSet]]:
    """Each distinct combination, with a label. Wavelet settings do not multiply other methods."""
    values = {name: list(dict.fromkeys(tried)) for name, tried in axes if tried}
    methods = values.get("method", [base.cleaning.method])
    wavelet_axes = [name for name in values if name.startswith("wavelet")]
    if wavelet_axes and "wavelet" not in methods:
        raise RetriggerError(
            "The wavelet filter and scale have no effect unless the method is wavelet: "
            "add that method to the sweep."
        )
    if not values:
        raise RetriggerError("The sweep varies nothing: give values for at least one parameter.")
    grids = []
    for method in methods:
        grid = {n: v for n, v in values.items() if method == "wavelet" or n not in wavelet_axes}
        grids.append(grid | {"method": [method]} if "method" in grid else grid)
    size = sum(prod(map(len, grid.values())) for grid in grids)
    if size > MAX_SWEEP_RUNS:
        raise RetriggerError(
            f"That sweep has {size:,} runs, and the limit is {MAX_SWEEP_RUNS}. "
            "Try fewer values, or one parameter at a time."
        )
    return [
        _point(base, dict(zip(grid, point, strict=True)))
        for grid in grids
        for point in product(*grid.values())
    ]


def _point(base: ParameterSet, point: dict[str, object]) -> tuple[str, ParameterSet]:
    content, labels = base.model_dump(), []
    for name, value in point.items():
        if isinstance(value, tuple):
            unused = value[-1].replace(enabled=False)
            content["strips"] = [*value, *[unused] * (STRIPS - len(value))]
            labels.append(" ".join(strip.label.removesuffix(" keV") for strip in value) + " keV")
        else:
            content[_SECTIONS[name]][name] = value
            labels.append(f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}")
    label = ", ".join(labels)
    return label, validate(ParameterSet, content, label)
