"""Parameter sets that need no file."""

from retrigger.parameters.model import ParameterSet, strips_of

PRESETS = {
    "paper": ParameterSet(),
    "paper-wavelet": ParameterSet().replace(cleaning={"method": "wavelet"}),
    "flight": ParameterSet(strips=strips_of((5, 20), (8, 50), (8, 120), (20, 120))),
    "flight-notices": ParameterSet(strips=strips_of((5, 8), (5, 20), (8, 50), (8, 120))),
    "isgri": ParameterSet(strips=strips_of((20, 40), (20, 100), (40, 100), (30, 300))),
}

PRESET_DESCRIPTIONS = {
    "paper": "Dagoneau & Schanne 2022, with the background fitted. The count-rate thresholds "
    "are this project's own.",
    "paper-wavelet": "The paper's parameters, with the background removed by wavelets.",
    "flight": "The paper's thresholds with the three strips seen in SVOM notices. The fourth "
    "strip, 20-120 keV, is assumed, and the thresholds used in flight are not public.",
    "flight-notices": "The paper's thresholds with the four strips seen in SVOM notices. That "
    "they flew together is inferred, and the thresholds used in flight are not public.",
    "isgri": "The paper's thresholds with strips of this project's choosing for INTEGRAL/ISGRI.",
}
