"""All of a circular's files together."""

import io
import zipfile
from collections.abc import Sequence

from retrigger.vetting.circular.characterisation import Characterisation
from retrigger.vetting.circular.draft import draft_circular
from retrigger.vetting.circular.ogip import ogip_files
from retrigger.vetting.circular.position import healpix_file
from retrigger.vetting.circular.subject import Subject


def circular_files(
    subject: Subject, found: Characterisation | None, remarks: Sequence[str] = ()
) -> dict[str, bytes]:
    """By file name. Without a spectrum there are still the text and the sky map."""
    return {
        f"{subject.file_stem}.txt": draft_circular(subject, found, remarks).encode(),
        f"{subject.file_stem}.multiorder.fits": healpix_file(subject),
        **(ogip_files(subject, found) if found else {}),
    }


def zipped(files: dict[str, bytes]) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()
