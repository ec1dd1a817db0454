"""What an installation answers to every GET, kept in a form that a later release must still give.

Names of fields are always kept. Values are kept only where they were stored: what is computed on
request, or worded for people, is free to improve.
"""

import re
from collections import deque

from tests.release.user_files import columns_of

API = "/api/v1"
COMPUTED = re.compile(r"/(view|light-curve|targeted-search|tuning|report|status|dictionary)\b")
FIGURE = re.compile(r"/(figures|sky)\b")
STORED_VALUES = re.compile(
    r"(.*_)?(id|hash|count|at|name)|title|reason|status|stale|state|builtin|role|author|approver"
    r"|classification|comment|snr|ra_deg|dec_deg|tstart|tstop|live_s|found|size_bytes|sha256"
)
ANY = "*"


def addresses(openapi, contents):
    """An address for each GET route, and for each format of the export."""
    ids = contents["ids"]
    run_id = ids["run_id"]
    queries = {
        "/runs/{run_id}/figures/deepest": "?pointing=0&strip=0",
        "/simulations/report": f"?run={ids['mission_id']}",
        "/targeted-search": f"?time={contents['burst_utc']}&duration_s=1&run={run_id}",
        "/tuning/diagnostics": f"?run={run_id}",
        "/tuning/comparison": f"?run={run_id}&run={ids['other_run_id']}",
    }
    found = [
        path.format(**ids) + queries.get(path.removeprefix(API), "")
        for path, methods in openapi["paths"].items()
        if "get" in methods and path != f"{API}/me/tokens"
    ]
    found += [f"{API}/candidates/export?format={kind}" for kind in ("fits", "votable")]
    return found + [f"{API}/telecommands/updates/{n}" for n in contents["updates"].values()]


def record(http, address):
    response = http.get(address)
    assert response.status_code == 200, f"{address}: {response.text[:1000]}"
    media_type = response.headers["content-type"].partition(";")[0]
    answer = {"media_type": media_type}
    if media_type == "text/csv":
        answer["columns"] = columns_of(response.text)
    elif media_type == "application/json" and not FIGURE.search(address):
        answer["body"] = _outline(response.json(), is_stored=not COMPUTED.search(address))
    return answer


def _outline(value, is_stored, name=""):
    if isinstance(value, dict):
        return {key: _outline(item, is_stored, key) for key, item in value.items()}
    if isinstance(value, list) and value and isinstance(value[0], dict):
        has_ids = is_stored and "id" in value[0]
        return [_outline(item, is_stored) for item in (value if has_ids else value[:1])]
    is_kept = is_stored and value is not None and STORED_VALUES.fullmatch(name)
    return value if is_kept else ANY


def losses(old, new, place):
    """What the recorded answer holds and the new one does not."""
    if old == ANY or (new == ANY and isinstance(old, dict | list) and COMPUTED.search(place)):
        return
    if isinstance(old, dict) and isinstance(new, dict):
        for key, item in old.items():
            if key not in new:
                yield f"{place}: {key} is gone"
            elif key == "columns":
                yield from lost_columns(item, new[key], place)
            else:
                yield from losses(item, new[key], f"{place}: {key}")
    elif isinstance(old, list) and isinstance(new, list):
        for item in old:
            same = (each for each in new if each.get("id") == item.get("id"))
            yield from losses(item, next(same, None), f"{place}[{item.get('id', 0)}]")
    elif old != new:
        yield f"{place} was {old!r}, and is {new!r}"


def lost_columns(old, new, place):
    """New columns go at the end, since some programs count them."""
    if list(new[: len(old)]) != list(old):
        yield f"{place}: the columns were {old}, and are {new}"


def pages(http):
    """One page of each kind that can be reached by links, for the sake of bookmarks."""
    found, waiting = {}, deque(["/"])
    while waiting:
        address = waiting.popleft()
        kind = re.sub(r"\d+", "N", address.partition("?")[0])
        if kind in found:
            continue
        response = http.get(address, follow_redirects=True)
        is_page = response.is_success and "text/html" in response.headers["content-type"]
        found[kind] = address if is_page else None
        links = re.findall(r'href="(/(?!api/|static/)[^"#]*)', response.text) if is_page else []
        waiting.extend(link.replace("&amp;", "&") for link in links)
    return sorted(filter(None, found.values()))
