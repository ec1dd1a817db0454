"""The unit and meaning of each column. Where a column holds words, the code lists them."""

from collections.abc import Iterable
from typing import get_args

from retrigger.candidates.causes import Cause
from retrigger.candidates.flags import flag_words
from retrigger.deep.against_replay import ReplayOutcome
from retrigger.dumps.quality.accounting import State
from retrigger.vetting.targeted.window_search import TargetOutcome


def _words(words: Iterable[str]) -> str:
    return ", ".join(f"`{word}`" for word in words)


_COMMON = {
    "tstart": ("s", "Start of the window"),
    "tstop": ("s", "End of the window"),
    "scale": ("", "n in 20.48 s × 2ⁿ for the image trigger, 10 ms × 2ⁿ for the count-rate trigger"),
    "e_min": ("keV", "Lowest energy of the strip"),
    "e_max": ("keV", "Highest energy of the strip"),
    "ra": ("deg", "Right ascension"),
    "dec": ("deg", "Declination"),
    "r90_arcmin": ("arcmin", "Radius of the 90% error circle"),
    "snr": ("", "S/N of the peak, in the image alone"),
    "snr_max": ("", "Highest S/N in the searched part of the image"),
    "snr_std": ("", "Standard deviation of the S/N over the image: 1 for pure noise"),
    "counts": ("counts", "Detected from the source"),
    "known_source": ("", "The catalogue source that flared, if any"),
    "flags": ("", f"Reasons for doubt, joined by `;`: {_words(flag_words(~0))}"),
    "rank": ("", "The deep search's statistic, on which its cut is made"),
    "template": ("", "The spectrum that suits it best: `soft`, `medium` or `hard`"),
}
_METHOD = "`counted`, `extrapolated`, or `limit` where it is only known to be lower"

CANDIDATES = _COMMON | {
    "trigger": ("", "What found it: `image`, `rate` or `deep`"),
    "scale": ("", _COMMON["scale"][1] + ". For the deep search, the nearest of the latter"),
    "utc": ("", "`tstart` in UTC"),
    "span_start": ("s", "Start of the whole candidate, over all its alerts"),
    "span_stop": ("s", "End of the whole candidate"),
    "first_alert": ("s", "When the first window that alerted ended"),
    "alerts": ("", "How many alerts it joins"),
    "repeater": ("", "A number shared by the candidates at one position"),
}
DEEP = _COMMON | {
    "false_alerts_per_day": ("1/day", "How often noise reaches that rank"),
    "false_alert_method": ("", _METHOD),
    "excess_snr": ("", "S/N of the count rate; empty where the background could not be predicted"),
    "replay": ("", f"What a replay with the same parameters makes of it: {_words(ReplayOutcome)}"),
}
ONBOARD = _COMMON | {
    "trigger": ("", "`image` or `rate`"),
    "sequence": ("", "Number of its alert sequence, from 1"),
    "slew": ("", "Whether this alert requests a slew"),
    "cause": (
        "",
        f"The ground's explanation of its sequence: {_words(cause.text() for cause in Cause)}. "
        "A flare or an echo names its source, as in `echo of Sco X-1`",
    ),
}
IMAGES = _COMMON | {
    "snr_min": ("", "Lowest S/N"),
    "searched_pixels": ("", "Sky pixels left after the exclusions"),
    "exposure_s": ("s", "Good time in the window"),
    "pointing": ("", "Number of the pointing, from 0"),
    "cycle": ("", "The last 20.48 s cycle of the window, counted from the start of the pointing"),
}
EXCESSES = _COMMON | {
    "zone": ("", "The part of the detector: all of it, a half or a quarter"),
    "counts": ("counts", "In the zone and the window"),
    "background": ("counts", "Expected there"),
    "excess_snr": ("", "Significance of the excess"),
    "imaged": ("", "False if it was skipped in a storm"),
}
SECONDS = {
    "tstart": ("s", "Start of the stretch"),
    "tstop": ("s", "End of the stretch"),
    "state": ("", _words(State)),
}
_SIGHTING = {
    "number": ("", "Place of the time in the list given, from 1"),
    "name": ("", "The name that it was given"),
}
COUNTERPARTS = {
    **_COMMON,
    **_SIGHTING,
    "utc": ("", "Start of the candidate's window"),
    "offset_s": ("s", "From the time given to that start"),
    "duration_s": ("s", "Length of the window"),
    "ra_deg": _COMMON["ra"],
    "dec_deg": _COMMON["dec"],
    "slewing": ("", "Whether it came during a slew"),
    "credible_level": ("", "The sky map's contour on which it lies"),
    "chance": ("", "That noise gives one as good, by rank and place, anywhere in the span"),
    "chance_method": ("", _METHOD),
    "sigma": ("", "The same chance, as a one-sided Gaussian deviation"),
}
FINDINGS = _SIGHTING | {
    "utc": ("", "The time given"),
    "outcome": ("", _words(get_args(TargetOutcome))),
    "probability_covered": ("", "Share of the localisation that was in sight and searched"),
    "limit_1s_erg_cm2_s": (
        "erg/cm²/s",
        "Upper limit for 1 s and the medium spectrum, over 90% of the probability covered",
    ),
    "chance_in_list": ("", "That noise gives as good a candidate at any of the times searched"),
    "simulated": ("", "Whether the photons are simulated"),
}
TRUTH = _COMMON | {
    "tstart": ("s", "Start of the burst"),
    "tstop": ("s", "End of the burst"),
    "counts": ("counts", "Detected from it, at all energies"),
}
COMMANDS = {
    "number": ("", "Of the command, from 1"),
    "packet": ("", "Number of the packet that holds it, from 1"),
    "command": ("", "Its name in the dictionary"),
    "id": ("", "Its identifier"),
    "argument": ("", "Name of the argument"),
    "value": ("", "The engineering value; empty for a source with no flux"),
    "unit": ("", "Of `value`"),
    "raw": ("", "What the packet holds. Text is given in hex"),
    "status": ("", "`approved` or `unapproved`"),
}
