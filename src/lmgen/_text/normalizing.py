"""Letter case and Unicode form."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable
from typing import Any

from lmgen.errors import ArgumentError, check_choice, option, quote, warn

CASES: dict[str, Callable[[str], str]] = {"lower": str.lower, "upper": str.upper, "fold": str.casefold}
UNICODE_FORMS = ("NFC", "NFD", "NFKC", "NFKD")

_LOCALE = re.compile(r"(?i)([a-z]{2,3})([-_.@].*)?|turkish|azerbaijani")
_TURKIC = ("tr", "tur", "turkish", "az", "aze", "azerbaijani", "crh", "gag")
_LOWER_I = {"İ": "i", "I\u0307": "i", "I": "ı"}
_TURKIC_I = {"lower": _LOWER_I, "fold": _LOWER_I, "upper": {"i": "İ"}}
_SIGNS = {"lower": "İŞĞşğ\u0307", "fold": "İŞĞşğ\u0307", "upper": "ışğ"}
_LOOKS_TURKISH = re.compile("İ|I\u0307|[ıŞĞşğ]")


def normalizer(
    case: str | None = None, unicode_form: str | None = None, locale: str | None = None
) -> Callable[[str], str]:
    """Return the function that puts text in a letter case and a Unicode form. None leaves either as it is.

    Turkish pairs I with ı, and İ with i. Without a `locale`, the function warns once if that seems to matter.
    """
    if case is not None:
        check_choice("case", case, CASES)
    form: Any = unicode_form.upper() if isinstance(unicode_form, str) else unicode_form
    if form is not None:
        check_choice("unicode_form", form, UNICODE_FORMS)
    pairs = _TURKIC_I[case] if _is_turkic(locale, case) and case else {}
    may_warn = locale is None

    def recased(text: str, case: str) -> str:
        nonlocal may_warn
        if may_warn and (word := _turkish_word(text, case)):
            may_warn = False
            warn(
                f"{quote(word)} becomes {quote(CASES[case](word))}, which is wrong for Turkish; pass "
                f"{option('locale', 'tr')} if it is Turkish, or else its locale, such as 'en'"
            )
        for letter, other in pairs.items():
            text = text.replace(letter, other)
        return CASES[case](text)

    def normalized(text: str) -> str:
        # Either step can undo the other: NFKC makes "™" capitals, and upper case takes "ΐ" apart.
        if case is not None:
            text = recased(unicodedata.normalize(form.replace("D", "C"), text) if form else text, case)
        return unicodedata.normalize(form, text) if form else text

    return normalized


def _is_turkic(locale: str | None, case: str | None) -> bool:
    if locale is None:
        return False
    if not (match := isinstance(locale, str) and _LOCALE.fullmatch(locale)):
        raise ArgumentError(f"locale must be a language code, such as 'tr' or 'en_US', not {locale!r}")
    if case is None:
        raise ArgumentError(f"{option('locale')} says how to change letter case; pass {option('case')} too")
    return (match[1] or match[0]).lower() in _TURKIC


def _turkish_word(text: str, case: str) -> str | None:
    """Return a word that looks Turkish, and whose case Turkish would change in another way."""
    if text.isascii() or not any(sign in text for sign in _SIGNS[case]):
        return None
    words = (word for word in text.split() if _LOOKS_TURKISH.search(word))
    return next((word for word in words if any(letter in word for letter in _TURKIC_I[case])), None)
