"""Looking through a watched folder, where one odd file must hold up nothing but itself."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from retrigger.dumps.files.archives import Limits, Unpacker
from retrigger.dumps.files.listing import NamedFile, is_litter, printable, too_many_files
from retrigger.dumps.files.passes import MAX_FOLDER_FILES, Pass, group_files, is_notice


def survey_inbox(folder: Path) -> list[Pass]:
    """Its passes, its notices and the files that cannot be read, each under a name of its own."""
    files: dict[Path, NamedFile] = {}
    unreadable = []
    for path, fault in _walk(folder):
        label = printable(path.relative_to(folder).as_posix())
        if fault:
            unreadable.append(Pass(label, (), (), fault=f"{label} {fault}."))
        else:
            files.setdefault(path.resolve(), NamedFile(path, label))
        if len(files) > MAX_FOLDER_FILES:
            raise too_many_files(str(folder), MAX_FOLDER_FILES)
    found = group_files(list(files.values()), None, in_inbox=True) + unreadable
    times_named: Counter[str] = Counter()
    named = []
    for each in found:
        times_named[each.name] += 1
        count = times_named[each.name]
        named.append(replace(each, name=f"{each.name} ({count})") if count > 1 else each)
    return named


def unpack_notices(paths: Sequence[Path], scratch: Path) -> tuple[list[NamedFile], bool]:
    """The notices among these files and in their archives, and whether there is any FITS file."""
    unpacker = Unpacker(scratch, Limits(), lambda: None)
    for path in paths:
        unpacker.add(NamedFile(path, printable(path.name)))
    return [file for file in unpacker.ignored if is_notice(file)], bool(unpacker.files)


def _walk(folder: Path) -> Iterator[tuple[Path, str]]:
    """Each file, and whatever else should be one, with what is wrong with it if anything is."""
    for path in sorted(path for path in folder.iterdir() if not is_litter(path.name)):
        try:
            if path.is_file():
                yield path, ""
            elif path.is_symlink():
                fault = "leads to a folder" if path.is_dir() else "leads to no file"
                yield path, f"is a link that {fault}: put files here, or links to files"
            elif path.is_dir():
                yield from _walk(path)
        except FileNotFoundError:  # renamed by whatever is copying it
            continue
        except OSError as error:
            yield path, f"cannot be read ({error.strerror}): check its owner and mode"
