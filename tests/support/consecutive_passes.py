"""Three passes that overlap a little, cut from two pointings, with a burst across each seam.

As in flight, each pass's attitude and orbit begin well after its events.
"""

from functools import cache

import numpy as np

from retrigger.instrument.clock import SVOM_CLOCK
from tests.support import skies
from tests.support.small_pass import START, SmallPass, Table, position_m

SPANS = [(0, 100), (90, 260), (260, 400)]
POINTINGS = [(0, 170), (180, 400)]
BURSTS = [skies.burst(80, 120, 80, 35, 6000), skies.burst(110, 90, 245, 30, 6000)]
LEAD_IN_S = 30


@cache
def _whole():
    photons = skies.observe(400, *BURSTS, cosmic_rate=500).all_photons
    files = SmallPass()
    files.events.columns = {
        "TIME": photons.time - skies.START + START,
        "JDET": np.uint8(photons.pixel % 80),
        "IDET": np.uint8(photons.pixel // 80),
        "ENERGY": np.float32(photons.energy / 64),
        "FLAG": np.zeros(len(photons.time), np.uint8),
    }
    clock, pose = np.arange(401.0), skies.ATTITUDE
    angles = np.tile([pose.ra_deg, pose.dec_deg, -pose.z_angle_deg % 360], (401, 1))
    angles[172:179, 0] += 3  # away and back
    files.attitude.columns = {"TIME": START + clock, "POINTING": angles}
    # On the side of the Earth from which the field is in the clear.
    position = position_m(clock + 2200)
    files["orbit"] = [Table("SVO-ORB-CNV", {"TIME": START + clock, "POSITION": position})]
    return files


def write(folder, day):
    """The names of the passes, each in a folder of that name. `day` moves them all in time."""
    names = []
    for number, (start, stop) in enumerate(SPANS):
        files = SmallPass()
        seconds = _whole().events.seconds
        files["events"] = [_whole().events.take((seconds >= start) & (seconds < stop))]
        for state in ("STA", "TLM", "EGP", "NSA"):
            files.set_state(state, np.clip(POINTINGS if state == "STA" else [0, 400], start, stop))
        spans = dict.fromkeys(files, (start, stop))
        for name in ("attitude", "orbit"):
            following = SPANS[number + 1][0] + LEAD_IN_S if number < 2 else stop
            spans[name] = first, last = start + LEAD_IN_S * bool(number), following
            table = _whole()[name][0]
            files[name] = [table.take((table.seconds >= first) & (table.seconds <= last))]
        names.append(f"D{day}P{number}")
        for name, tables in files.items():
            for table in tables:
                first, last = START + np.array(spans[name])
                table.header |= {"PASS_ID": names[-1], "TSTART": first, "TSTOP": last}
                table.header["TIMEOFFS"] = 86400.0 * day
                table.header["TSTART"] += 86400.0 * day
                table.header["TSTOP"] += 86400.0 * day
        files.write(folder / names[-1], prefix=f"{names[-1]}-")
    return names


def notice_of(number, day):
    """Where and when one of the bursts is, as `make_notice` takes it."""
    burst = BURSTS[number]
    start = SVOM_CLOCK.to_datetime(burst.tstart - skies.START + START + 86400 * day)
    return {"start": start, "ra": burst.ra_deg, "dec": burst.dec_deg}
