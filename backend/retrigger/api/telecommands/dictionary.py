"""The dictionary in force, and decoding with it."""

from fastapi import APIRouter
from fastapi.responses import Response

from retrigger.api.dependencies import Admin, Database, Viewer
from retrigger.api.library.schemas import Filename
from retrigger.api.responses import download
from retrigger.api.uploads import BINARY_BODY, FileBody
from retrigger.services.telecommands.dictionaries import active_dictionary, replace_dictionary
from retrigger.store.telecommands.queries import current_onboard
from retrigger.telecommand.decoding import Decoded, decode_file
from retrigger.telecommand.dictionary import Dictionary
from retrigger.telecommand.dictionary_files import (
    dictionary_to_yaml,
    load_dictionary,
    parse_dictionary,
)
from retrigger.telecommand.xtce import dictionary_to_xtce

router = APIRouter(prefix="/telecommands", tags=["telecommands"])


@router.get("/dictionary")
def read_dictionary(session: Database) -> Dictionary:
    return active_dictionary(session)


@router.get("/dictionary.yaml", response_class=Response)
def download_dictionary(session: Database) -> Response:
    text = dictionary_to_yaml(active_dictionary(session))
    return download(text, "dictionary.yaml", "application/yaml")


@router.get("/dictionary.xtce.xml", response_class=Response)
def download_dictionary_as_xtce(session: Database) -> Response:
    """Every command, for a ground system to import."""
    text = dictionary_to_xtce(active_dictionary(session))
    return download(text, "dictionary.xtce.xml", "application/xml")


@router.put("/dictionary", openapi_extra=BINARY_BODY)
def upload_dictionary(
    user: Admin, content: FileBody, session: Database, filename: Filename = "dictionary.yaml"
) -> Dictionary:
    """Put a mission's dictionary in force. Pending updates become stale."""
    dictionary = parse_dictionary(content, filename)
    replace_dictionary(session, dictionary, user)
    return dictionary


@router.delete("/dictionary")
def restore_builtin_dictionary(user: Admin, session: Database) -> Dictionary:
    """Go back to the built-in stand-in."""
    replace_dictionary(session, load_dictionary(), user)
    return load_dictionary()


@router.post("/decode", openapi_extra=BINARY_BODY)
def decode_packet_file(
    user: Viewer, content: FileBody, session: Database, filename: Filename = "The packet file"
) -> Decoded:
    """What a packet file or hex listing would change on board. Nothing is stored."""
    onboard = current_onboard(session)
    baseline = onboard.configuration if onboard else None
    return decode_file(content, filename, active_dictionary(session), baseline)
