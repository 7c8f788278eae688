"""The library as viewers see it: HLS playlists, or plain files at a bit rate."""

import posixpath
from collections.abc import Iterator
from fnmatch import fnmatchcase
from itertools import accumulate
from pathlib import Path
from urllib.parse import unquote, urlsplit

import m3u8

from codedcast.common.errors import InputError
from codedcast.common.listing import Listing
from codedcast.edge.playlists import MAX_PLAYLIST_BYTES
from codedcast.users.script import Part, Video


def find_videos(
    listing: Listing, folder: Path | None, pattern: str | None, bit_rate_bps: float
) -> list[Video]:
    """In the library's order. A playlist that another one names is no video of its own."""
    names = [name for name in listing.names if fnmatchcase(name, pattern or "*")]
    if not names:
        raise InputError(
            f'no file of the library matches "{pattern}". Its paths look like "{listing.names[0]}".'
        )
    playlists = {
        name: _Playlist(name, listing, folder) for name in names if folder and _is_playlist(name)
    }
    renditions = {name for playlist in playlists.values() for name in playlist.renditions()}
    videos = []
    for name in playlists if playlists and not pattern else names:
        if name in playlists:
            if name not in renditions:
                videos.append(Video(tuple(playlists[name].parts())))
        elif size := listing.sizes[listing.find(name) or 0]:
            part = Part(name, size, seconds=8 * size / bit_rate_bps)
            videos.append(Video((part,), progressive=True))
    if not videos:
        raise InputError("there is nothing to play. Add a playlist, or a file that is not empty.")
    return videos


def _is_playlist(name: str) -> bool:
    return name.lower().endswith(".m3u8")


class _Playlist:
    def __init__(self, name: str, listing: Listing, folder: Path) -> None:
        self._name, self._listing, self._folder = name, listing, folder
        self._itself = Part(name, listing.sizes[listing.find(name) or 0])
        if self._itself.size > MAX_PLAYLIST_BYTES:
            raise self._error(f"is over {MAX_PLAYLIST_BYTES >> 20} MiB")
        try:
            text = (folder / name).read_text(encoding="utf-8-sig").strip()
            self._parsed = m3u8.M3U8(text)
        except OSError as error:
            raise self._error(f"cannot be read: {error.strerror}") from None
        except (ValueError, LookupError, TypeError, AttributeError, m3u8.ParseError) as error:
            raise self._error(f"is no HLS playlist in UTF-8 ({error})") from None
        if not text.startswith("#EXTM3U"):
            raise self._error("does not start with #EXTM3U")

    def renditions(self) -> list[str]:
        parsed = self._parsed
        others = (*parsed.playlists, *parsed.media, *parsed.iframe_playlists)
        return [self._path(other.uri) for other in others if other.uri]

    def parts(self) -> Iterator[Part]:
        """Of a master playlist, the first variant and its sound, as a player begins with."""
        if not self._parsed.playlists:
            yield from self._segments()
            return
        yield self._itself
        variant = self._parsed.playlists[0]
        sounds = [media for media in variant.media if media.type == "AUDIO"]
        sound = next((media for media in sounds if media.default == "YES"), (*sounds, None)[0])
        timed = []
        for order, uri in enumerate((sound and sound.uri, variant.uri)):
            if uri and (order or uri != variant.uri):
                name = self._file(uri).file
                parts = list(_Playlist(name, self._listing, self._folder)._segments())
                starts = accumulate((part.seconds for part in parts), initial=0.0)
                # Sound is fetched just before the picture that it goes with, whose time counts.
                ends = [start + order * p.seconds for start, p in zip(starts, parts, strict=False)]
                timed += [
                    (at, -order, Part(p.file, p.size, p.offset, order * p.seconds))
                    for at, p in zip(ends, parts, strict=True)
                ]
        yield from (part for *_, part in sorted(timed, key=lambda entry: entry[:2]))

    def _segments(self) -> Iterator[Part]:
        segments = self._parsed.segments
        if not all(segment.uri and 0 < (segment.duration or 0) < 1e6 for segment in segments):
            raise self._error("has a segment with no file or no duration")
        if not segments:
            raise self._error("names no segments")
        if not self._parsed.is_endlist:
            raise self._error("is live (it has no #EXT-X-ENDLIST), and viewers play on demand")
        yield self._itself
        header, end = None, 0
        for segment in segments:
            if (section := segment.init_section) and header != (section.uri, section.byterange):
                header = section.uri, section.byterange
                yield self._file(*header)
            part = self._file(segment.uri, segment.byterange, end, segment.duration)
            end = (part.offset or 0) + part.size
            yield part

    def _file(self, uri: str, span: str | None = None, after: int = 0, seconds: float = 0) -> Part:
        if (found := self._listing.find(self._path(uri))) is None:
            raise self._error(f'names "{uri}", which is not in the library')
        name, size = self._listing.names[found], self._listing.sizes[found]
        if span is None:
            return Part(name, size, seconds=seconds)
        length, _, offset = span.strip().partition("@")
        offset = offset or str(after)
        numbers = all(text.isdecimal() and len(text) < 20 for text in (length, offset))
        if not numbers or not 0 < int(length) <= size - int(offset):
            raise self._error(f'has the byte range "{span}", which is not within "{name}"')
        return Part(name, int(length), int(offset), seconds)

    def _path(self, uri: str) -> str:
        try:
            parts = urlsplit(uri)
        except ValueError:
            return uri
        if parts.netloc:
            return uri
        return posixpath.normpath(posixpath.join(self._name, "..", unquote(parts.path)))

    def _error(self, problem: str) -> InputError:
        return InputError(f'"{self._name}" {problem}. Mend it, or leave it out with a pattern.')
