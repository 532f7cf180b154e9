"""Working where the locale knows only ASCII, as on many login nodes and in batch jobs."""

import codecs
import io
import os
import sys
import unicodedata
from pathlib import Path

_SPELLED = "nlce-spelled"
_SIGNS = {
    "…": "...",
    "–": "-",
    "—": "-",
    "−": "-",
    "×": "x",
    "·": "*",
    "±": "+/-",
    "≠": "!=",
    "≤": "<=",
    "≥": ">=",
    "≈": "~",
    "→": "->",
    "⟨": "<",
    "⟩": ">",
    "²": "^2",
    "³": "^3",
    "√": "sqrt",
    "Σ": "sum ",
    "λ": "lambda",
    "ß": "ss",
    "’": "'",
}


def use_utf8_for_files() -> None:
    """In an ASCII locale, start this command again in Python's UTF-8 mode.

    The mode cannot be switched on once Python runs. With it, names and paths are the same bytes as
    in any UTF-8 locale, so a campaign finds the same store. Dask's workers and the Prefect server
    inherit it. What is printed stays ASCII.
    """
    is_ascii = codecs.lookup(sys.getfilesystemencoding()).name == "ascii"
    # If the variable is set and yet has no effect, as under `python -E`, a restart would not help.
    if is_ascii and os.environ.get("PYTHONUTF8") != "1":
        environment = {
            "PYTHONIOENCODING": "ascii:backslashreplace",
            **os.environ,
            "PYTHONUTF8": "1",
        }
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], environment)


def spell_out_in_streams() -> None:
    """Have standard output and error spell out what they cannot encode: ω becomes omega."""
    codecs.register_error(_SPELLED, _spell_error)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_SPELLED)


def as_printed(text: str) -> str:
    """The text as standard output will show it, so that a table can measure its columns."""
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, sys.stdout.errors or "replace").decode(encoding, "replace")


def exact_path(path: Path) -> str:
    """A path for standard output. Spelling it out would name another file, so it is escaped."""
    encoding = sys.stdout.encoding or "utf-8"
    return str(path).encode(encoding, "backslashreplace").decode(encoding)


def _spell_error(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spelled, error.object[error.start : error.end])), error.end


def _spelled(character: str) -> str:
    """One character in ASCII: by its name, without its accent, or else as an escape."""
    if character in _SIGNS:
        return _SIGNS[character]
    match unicodedata.name(character, "").split():
        case ["GREEK", "SMALL", "LETTER", letter]:
            return letter.lower()
        case ["GREEK", "CAPITAL", "LETTER", letter]:
            return letter.capitalize()
    without_accents = unicodedata.normalize("NFKD", character).encode("ascii", "ignore")
    return (without_accents or character.encode("ascii", "backslashreplace")).decode()
