"""Building the site. Sphinx has a process of its own, so that no other ever imports it."""

import hashlib
import shutil
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

from retrigger._version import __version__
from retrigger_frontend.manual.sources import DOCS

_CONFIGURATION = Path(__file__).parent
_BUILDERS = ("sphinx", "myst-parser", "furo")
_TIMEOUT_S = 600


def build_site(site: Path, docs: Path = DOCS) -> str:
    """Write the site in that folder, and give Sphinx's warnings."""
    with tempfile.TemporaryDirectory(prefix="retrigger-") as parsed:
        options = ["-q", "--no-color", "-b", "html", "-c", _CONFIGURATION, "-d", parsed]
        command = [sys.executable, "-m", "sphinx", *map(str, [*options, docs, site])]
        done = subprocess.run(command, capture_output=True, text=True, timeout=_TIMEOUT_S)
    if done.returncode:
        raise RuntimeError(f"The manual could not be built from {docs}.\n{done.stderr}")
    return done.stderr


def current_site(cache: Path, docs: Path = DOCS) -> Path:
    """The folder in `cache` that holds the site of these sources. It is built if need be."""
    site = cache / _fingerprint(docs)
    if site.is_dir():
        return site
    cache.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".building-", dir=cache) as scratch:
        build_site(Path(scratch, "site"), docs)
        if not site.is_dir():  # another server of this installation may have been quicker
            Path(scratch, "site").rename(site)
    for outdated in set(cache.glob("[!.]*")) - {site}:
        shutil.rmtree(outdated, ignore_errors=True)
    return site


def _fingerprint(docs: Path) -> str:
    digest = hashlib.sha256(" ".join([__version__, *map(version, _BUILDERS)]).encode())
    for folder in (docs, _CONFIGURATION):
        for path in sorted(folder.rglob("*")):
            if path.is_file() and "__pycache__" not in path.parts:
                digest.update(bytes(path.relative_to(folder)) + path.read_bytes())
    return digest.hexdigest()[:16]
