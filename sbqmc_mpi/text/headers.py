"""Which column of a table is which, from the headings that people give them."""

import re
from collections.abc import Collection, Mapping, Sequence

Vocabulary = Mapping[str, Sequence[str]]  # a reader's columns, with their other names, best first

# Words that make a column the error of another, or its spread, which is no error of a mean.
ROLES = {
    "error": r"(?:std_?|standard_)?err(?:ors?|or_?bar)?|sem?|sigma|σ|unc|uncertainty|±|\+/_",
    "spread": r"std?_?dev|std|sd|standard_deviation|var|variance",
}
SHORT_FOR_ERROR = r"(?:d|delta|δ|e)_?(.+)|(.+)_e"
BRACKETS = re.compile(r"\[[^\]]{0,40}\]|\([^()]{0,40}\)")
UNIT = re.compile(
    r"_?\[([^\]]{0,40})\]$|_\(([^()]{0,40})\)$"
    r"|(?:_in_|_?/_?|_)((?:1/)?(?:[mμµuk]?ev|[tgmk]?hz|cm\^?_?1?|kelvin|a\.?u\.?|[fpn]s|ha|ry))$"
)


def spelling_of(heading: str) -> str:
    """Returns it in lower case, with _ for spaces and hyphens, and without gnuplot's number."""
    return re.sub(r"^\d{1,3}[:.)]_?(?=\D)", "", re.sub(r"[\s-]+", "_", heading.lower()))


def unit_of(heading: str) -> str:
    unit = UNIT.search(spelling_of(heading))
    return "".join(unit.groups("")) if unit else ""


def name_columns(headings: Sequence[str], words: Vocabulary, asked: Collection[str]) -> list[str]:
    """Returns the usual name of each column. The error of X is X_error. What the user has `asked`
    for keeps its name."""
    spellings = [spelling_of(each) for each in headings]
    names = [each if each in asked else UNIT.sub("", each) for each in spellings]
    names = [n if n in asked else re.sub(r"^(mean|avg)_|_(mean|avg|value)$", "", n) for n in names]
    names = [own if name in spellings else name for name, own in zip(names, spellings, strict=True)]
    stems = [_stem(name) for name in names]
    for usual, others in words.items():
        free = [n for n, name in enumerate(names) if name not in words and name not in asked]
        if usual not in names and (found := {stems[n] for n in free} & {usual, *others}):
            best = min(found, key=[usual, *others].index)
            names = [usual if n in free and stems[n] == best else x for n, x in enumerate(names)]
    owners = {other: usual for usual, others in words.items() if usual in names for other in others}
    for name, stem, spelling in zip(names, stems, spellings, strict=True):
        owners |= dict.fromkeys((stem, _unwrapped(spelling), name), name)
    for n, name in enumerate(names):
        if name not in words and name not in asked:
            role = _role(_unwrapped(name), owners, names[n - 1] if n else "")
            names[n] = role if role and role not in spellings else name
    return names


def _unwrapped(name: str) -> str:
    """Turns Re(K) into re_k, and drops the marks of TeX."""
    return re.sub(r"[_.()]+", "_", re.sub(r"[\\${}]", "", name)).strip("_")


def _stem(name: str) -> str:
    """Drops an argument, as in K(τ)."""
    return _unwrapped(BRACKETS.sub("", re.sub(r"^(re|im)\((.*)\)$", r"\1_\2", name)))


def _role(name: str, owners: Mapping[str, str], before: str) -> str | None:
    """An error names its column, as in dK or K_err, or else follows it under a bare word."""
    for role, word in ROLES.items():
        if re.fullmatch(word, name):
            return before and f"{before.removesuffix('_error').removesuffix('_spread')}_{role}"
        for form in (f"(?:{word})_?(.+)", f"(.+?)_?(?:{word})", SHORT_FOR_ERROR):
            if (match := re.fullmatch(form, name)) and (own := "".join(match.groups(""))) in owners:
                return f"{owners[own]}_{role}"
    return None
