"""The efficiency tables as the satellite holds them: one for each strip, sent in runs of pixels.

A strip with no table has 1 in every pixel, so a rollback needs no command of its own.
"""

import numpy as np

from retrigger.errors import InputError
from retrigger.imaging.efficiency import tabulated_efficiency
from retrigger.parameters.model import EfficiencyTable, ParameterSet
from retrigger.telecommand.dictionary import EfficiencyLayout

Run = tuple[float, ...]
Runs = dict[tuple[int, int, int], Run]
"""By the strip's number, the row and the first column. Runs of ones are left out."""


def onboard_runs(parameters: ParameterSet, layout: EfficiencyLayout | None) -> Runs:
    """Exactly what the replay divides each strip by."""
    runs: Runs = {}
    for number, strip in enumerate(parameters.strips):
        table = tabulated_efficiency(parameters.pixels, strip.e_min_kev, strip.e_max_kev)
        if layout is None or table is None:
            continue
        if table.shape != (layout.rows, layout.columns):
            raise InputError(
                "pixels.efficiency_tables",
                "they are {} x {}".format(*table.shape),
                f"The dictionary sends tables of {layout.rows} x {layout.columns}: use a set "
                "calibrated for that detector.",
            )
        pieces = table.reshape(layout.rows, -1, layout.run_pixels)
        for row, piece in np.argwhere((pieces != 1).any(axis=2)).tolist():
            runs[number, row, piece * layout.run_pixels] = tuple(pieces[row, piece].tolist())
    return runs


def round_tables(parameters: ParameterSet, layout: EfficiencyLayout | None) -> ParameterSet:
    """A strip whose values the encoding cannot carry gets a table of its own with the nearest."""
    tables = {table.band_kev: table for table in parameters.pixels.efficiency_tables}
    for strip in parameters.strips:
        band_kev = strip.e_min_kev, strip.e_max_kev
        exact = tabulated_efficiency(parameters.pixels, *band_kev)
        if layout is None or exact is None:
            continue
        distinct, index = np.unique(exact, return_inverse=True)
        nearest = np.array([layout.value.round(value) for value in distinct.tolist()])
        if (nearest != distinct).any():
            values = nearest[index].reshape(exact.shape).tolist()
            new = EfficiencyTable(e_min_kev=band_kev[0], e_max_kev=band_kev[1], values=values)
            tables[band_kev] = tables.get(band_kev, new).replace(values=values)
    if tuple(tables.values()) == parameters.pixels.efficiency_tables:
        return parameters
    return parameters.replace(pixels={"efficiency_tables": list(tables.values())})
