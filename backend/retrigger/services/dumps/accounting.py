"""The fate of every second of a stored dump."""

from retrigger.dumps.dump import HOUSEKEEPING
from retrigger.dumps.housekeeping.pointings import find_pointings
from retrigger.dumps.housekeeping.record import Housekeeping
from retrigger.dumps.quality.accounting import Accounting, account_for
from retrigger.services.dumps.ingestion import open_stored_dump
from retrigger.store.dumps.models import DumpRow


def dump_accounting(row: DumpRow) -> Accounting:
    """From its report. A dump of the first release has none there, so it is worked out."""
    if stored := row.report.get("accounting"):
        return Accounting.model_validate(stored)
    housekeeping = Housekeeping.load([open_stored_dump(row).folder / HOUSEKEEPING])
    _, stable = find_pointings(housekeeping, row.instrument.instrument)
    return account_for(housekeeping, stable)
