"""From bytes to text, whatever encoding an editor or a spreadsheet chose."""

from __future__ import annotations

import codecs
import re
import unicodedata
import warnings

from grammars.errors import FormatError, PathsumError, PathsumWarning
from grammars.text.charset_names import codec_named

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CONTAINERS = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it or save it as text",
    b"\xd0\xcf\x11\xe0": "an Office document; save it as text",
    b"\xfd7zXZ": "xz data; unpack it or use gzip",
    b"BZh91AY": "bzip2 data; unpack it or use gzip",
    b"\x28\xb5\x2f\xfd": "zstd data; unpack it or use gzip",
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x19]")
_WESTERN_ALPHABETS = [
    set(letters)
    for letters in (
        "àâæçéèêëîïôœùûüÿ",
        "äöüßé",
        "áéíñóúüªº",
        "àáâãçéêíóôõúüªº",
        "àèéìíòóù",
        "àçèéíïòóúü",
        "åäöé",
        "æøåé",
    )
]
_SIGNS = set("\xa0\xad€£¥¢§©®™°±×÷µ·«»‹›‘’‚“”„–—…•†‡‰¡¿´²³¼½¾")
_CODE_PAGES = [
    *(f"cp{number}" for number in (1250, 1251, 1252, 1253, 1254, 1255, 1256, 1257, 874, 932, 949, 950)),
    *("gb18030", "euc_jp", "koi8_r"),
]
_SAMPLE = 1 << 20


class Decoder:
    """Decodes one file piece by piece, to text with composed accents and plain newlines."""

    def __init__(self, name: str | None, encoding: str | None) -> None:
        self.name, self.encoding = name, encoding
        self.decoder: codecs.IncrementalDecoder | None = None
        self.line = 1
        self.only_ascii = True
        self.unfinished: list[str] = []

    def whole_lines(self, data: bytes, final: bool) -> str:
        """The lines that `data` completes."""
        return unicodedata.normalize("NFC", self.lines_as_written(data, final))

    def lines_as_written(self, data: bytes, final: bool) -> str:
        """Likewise, with accents in whatever form the file has them."""
        text = self._decoded(data, final)
        if "\0" in text:
            raise self._error("this is binary data, not text", text[: text.index("\0")])
        # A last carriage return may be half of a CRLF.
        cut = len(text) if final else max(text.rfind("\n"), text.rfind("\r", 0, -1)) + 1
        if not cut and not final:
            self.unfinished.append(text)
            return ""
        text, self.unfinished = "".join(self.unfinished) + text[:cut], [text[cut:]]
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        # Files that were joined have a mark at the start of any line.
        text = text.removeprefix("\ufeff").replace("\n\ufeff", "\n")
        self.line += text.count("\n")
        return text.removesuffix("\x1a") if final else text

    def _decoded(self, data: bytes, final: bool) -> str:
        if self.decoder is None:
            for magic, kind in _CONTAINERS.items():
                if data.startswith(magic):
                    raise FormatError(f"this is {kind}", self.name)
            marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
            self.encoding = marked or self.encoding or _wide_encoding(data[:4096])
            self.encoding = self.encoding and _codec(self.encoding)
            self.decoder = _decoder(self.encoding or "utf-8")
        try:
            text = self.decoder.decode(data, final)
        except UnicodeDecodeError as error:
            before = error.object[: error.start].decode(self.encoding or "utf-8", "replace")
            if self.encoding:
                raise self._error(f"the text is cut short or is not {self.encoding}; give encoding=", before) from None
            self.encoding = self._code_page(error.object, error.start, before)
            self.decoder = _decoder(self.encoding)
            return self._decoded(error.object, final)
        except UnicodeError as error:
            raise self._error(f"the text is not {self.encoding} ({error}); give encoding=", "") from None
        self.only_ascii = self.only_ascii and text.isascii()
        return text

    def _code_page(self, data: bytes, bad: int, before: str) -> str:
        """The encoding of text that is not UTF-8. Only the text of one Western language passes without a word."""
        around = data[max(0, bad - _SAMPLE) : bad + _SAMPLE]
        if _CONTROL.search(around.decode("latin-1")):
            raise self._error("this is binary data, not text", before)
        as_utf8 = around.decode(errors="replace")
        broken = as_utf8.count("\ufffd")
        if not self.only_ascii or len(as_utf8) - len(as_utf8.encode("ascii", "ignore")) >= 2 * broken:
            raise self._error(
                f"byte 0x{data[bad]:02x} breaks text that is otherwise UTF-8; mend it or give encoding=", before
            )
        sample = b" ".join(word for word in around.split() if not word.isascii())
        western = sample.decode("cp1252", "replace")
        if _looks_western(western):
            letters = {char for char in western.lower() if not char.isascii()} - _SIGNS
            if any(letters <= alphabet for alphabet in _WESTERN_ALPHABETS):
                return "cp1252"
            encoding = "cp1252"
        else:
            from charset_normalizer import from_bytes

            best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
            if best is None or best.coherence < 0.3:
                message = "the text is not UTF-8 and its code page is unclear; save it as UTF-8 or give encoding="
                raise self._error(f"{message}, such as cp1250, cp1251 or cp1252", before)
            encoding = best.encoding
        shown = " ".join(list(dict.fromkeys(sample.decode(encoding, "replace").split()))[:4])[:60]
        note = self._error(f"not UTF-8, so read as {encoding} ({shown!r}); if that is wrong, give encoding=", before)
        warnings.warn(str(note), PathsumWarning, stacklevel=2)
        return encoding

    def _error(self, message: str, before: str) -> FormatError:
        return FormatError(message, self.name, self.line + before.count("\n"))


def _codec(encoding: object) -> str:
    if isinstance(encoding, str) and (codec := codec_named(encoding)):
        return codec
    raise PathsumError(f"no encoding {encoding!r}; the usual ones are utf-8, utf-16, cp1252 and latin-1")


def _decoder(codec: str) -> codecs.IncrementalDecoder:
    return codecs.getincrementaldecoder(codec)()


def _wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, known by the zero bytes of its spaces and newlines."""
    if head.count(0) * 20 <= len(head):
        return None
    order = "le" if head[1::2].count(0) > head[::2].count(0) else "be"
    for encoding in (f"utf-32-{order}", f"utf-16-{order}"):
        try:
            text = _decoder(encoding).decode(head)
        except UnicodeDecodeError:
            continue
        if text and not _CONTROL.search(text) and (text.isascii() or re.search(r"[ \t\r\n]", text)):
            return encoding
    return None


def _looks_western(words: str) -> bool:
    """Other scripts, read as cp1252, give runs of accents; other Latin alphabets give signs inside words."""
    beyond_ascii = [char for char in words if not char.isascii()]
    odd = sum(not char.isalpha() and char not in _SIGNS for char in beyond_ascii)
    odd += sum(map(len, re.findall("[À-ÿ]{4,}|(?<![A-Za-z])[À-ÿ]{3}(?![A-Za-z])", words)))
    odd += len(re.findall("(?<=[A-Za-z])[¡£¥±²³¼½¾¿](?=[a-z])", words))
    return "\ufffd" not in words and odd * 20 <= len(beyond_ascii)
