"""Translation of everything that a user reads, without importing Qt."""

from __future__ import annotations

from typing import Callable

_translate: Callable[[str], str] = str


def use_translator(translate: Callable[[str], str]) -> None:
    """Route every text through ``translate``. The plugin passes Qt's."""
    global _translate
    _translate = translate


def tr(text: str, /, **values: object) -> str:
    """Translate a literal, then fill in its ``{placeholders}``."""
    translated = _translate(text)
    return translated.format(**values) if values else translated
