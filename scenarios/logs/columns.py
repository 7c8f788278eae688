"""Which column of a table holds what."""

import re
import unicodedata
from collections.abc import Sequence

from codedcast.scenarios.model import Columns

_NAMES = {
    "object": "url uri requesturl requesturi csuristem csuri urlpath requestpath path object "
    "objectid objid obj objectname file filename filepath fileid contentid content videoid video "
    "itemid item resource page key request id name",
    "size": "size objectsize objsize filesize bytes sizebytes sizeinbytes contentlength "
    "contentsize bodybytessent bytessent scbytes responsesize responsebytes replysize length",
    "time": "timestamp datetime time timelocal timeiso8601 unixtime epoch ts t eventtime "
    "timestamps times timeutc timestamputc timeseconds timems timestampms requesttime",
    "client": "client clientid clientip clientaddress remoteaddr remotehost remoteip cip ip "
    "ipaddress sourceip srcip userid user host hostname",
    "method": "method requestmethod httpmethod csmethod verb",
    "status": "status statuscode httpstatus scstatus responsecode responsestatus response code",
    "date": "date day",
    "query": "csuriquery querystring query",
}
"""Header names, the likeliest first, without letter case, spaces or punctuation."""


def fold(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def find_columns(header: Sequence[str], named: Columns) -> dict[str, list[int]]:
    """For each role that the header has, the positions that bear its likeliest name."""
    folded = [fold(name) for name in header]
    # "Time (UTC)" is a time, but "Size (kB)" is not a size in bytes.
    bare = [fold(re.sub(r"(?i)[(\[](utc|gmt|s|b|bytes?)[)\]]", "", name)) for name in header]
    found: dict[str, list[int]] = {}
    for role, choice in named.model_dump(exclude_none=True).items():
        if isinstance(choice, int):
            found[role] = [choice - 1] if 0 < choice <= len(header) else []
        else:
            exact = [at for at, name in enumerate(header) if name.strip() == choice]
            found[role] = exact or [at for at, name in enumerate(folded) if name == fold(choice)]
    taken = {at for positions in found.values() for at in positions}
    for role in (role for role in _NAMES if role not in found):
        for wanted in _NAMES[role].split():
            if hits := [at for at, name in enumerate(bare) if name == wanted and at not in taken]:
                found[role] = hits
                break
    return {role: found[role] for role in _NAMES if found.get(role)}
