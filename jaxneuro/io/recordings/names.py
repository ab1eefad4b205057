"""What the names of columns and variables say about them."""

import functools
import re
import unicodedata
from collections.abc import Iterable, Sequence

from ...core.errors import InputError, unknown_name

Channels = Iterable[str | int] | int | None
"""Names or positions, a single one of either, or None for all."""

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
_SPELLINGS = {
    "s": r"s|secs?|seconds?|sek",
    "ms": r"ms|msecs?|milliseconds?",
    "us": r"[uμ]s|[uμ]secs?|microseconds?",
    "ns": r"ns|nanoseconds?",
    "min": r"mins?|minutes?",
    "h": r"hours?",
    "samples": r"samples?|frames?",
}
_TIME = (
    r"t|times?|time ?stamps?|(elapsed|date) ?time|t ?axis|zeit|temps|tiempo|tempo|tijd|時間|时间"
)
_SPIKE_TIME = r"spike ?times?|spikes?"
_EVENT = r"spikes?|events?|ap|peak"
_OTHER_UNIT = r"[kmuμnpf]?[vat]|a\.? ?u\.?|hz|%|counts?|units?|rad|deg|-|"


INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u202a-\u202e\u2060-\u2069\ufeff]")
_DASHES = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-"))


def visible(text: str) -> str:
    """As it looks: with plain blanks, nothing invisible, and each accent joined to its letter."""
    text = unicodedata.normalize("NFC", INVISIBLE.sub("", text))
    return re.sub(r"[\s\x00-\x1f\x7f-\x9f]", " ", text).strip()


def folded(text: str) -> str:
    """One form for all the labels that a reader would take for the same."""
    return " ".join(unicodedata.normalize("NFKC", visible(text)).translate(_DASHES).split())


def _words(name: str) -> str:
    """In lower case, with brackets and other punctuation as single blanks."""
    return re.sub(r"[\W_]+", " ", folded(name).lower()).strip()


def unit_of(name: str) -> str | None:
    """The unit of time that ends a name such as `time (ms)` or `t_s`."""
    last = _words(name).rpartition(" ")[2]
    return next((unit for unit, forms in _SPELLINGS.items() if re.fullmatch(forms, last)), None)


def _without_unit(name: str) -> str:
    words = _words(name)
    return words.rpartition(" ")[0].removesuffix(" in") if unit_of(name) else words


@functools.lru_cache  # A wide table asks this of many columns without a name.
def is_time(name: str) -> bool:
    is_bare_unit = unit_of(name) not in (None, "samples") and len(_words(name)) > 1
    rest = _without_unit(name)
    return bool(re.fullmatch(_TIME, rest)) or (is_bare_unit and not rest)


@functools.lru_cache
def is_spike_time(name: str) -> bool:
    is_said = bool(re.fullmatch(_SPIKE_TIME, _without_unit(name))) and not is_ordinal(name)
    return is_time(name) or is_said


def is_ordinal(name: str) -> bool:
    """Whether it says that it numbers the spikes, as `Spike #` does."""
    words = _words(name.replace("#", " no "))
    return bool(re.fullmatch(rf"({_EVENT}) ?(no|nr|num|number)", words))


def is_event(name: str) -> bool:
    """Whether it is a bare word such as `spike`, which may head their times or their numbers."""
    return bool(re.fullmatch(_EVENT, _words(name)))


def is_counter(name: str) -> bool:
    """Whether it may merely number the rows."""
    forms = r"|unnamed \d+|index|idx|i|n|nr?|no|id|row|(sample|frame)s?( (index|number|no))?"
    return bool(re.fullmatch(forms, _words(name)))


def is_trial(name: str) -> bool:
    return bool(re.fullmatch(r"(trial|epoch|sweep)s?( ?(id|index|number|no))?", _words(name)))


def is_train_label(name: str) -> bool:
    forms = r"id|((spike )?(unit|neuron|cell|cluster|channel|sender|train)s?( ?(id|index|no))?)"
    return is_trial(name) or bool(re.fullmatch(forms, _words(name)))


def is_place(name: str) -> bool:
    """Whether it says where or when a spike was recorded, which may or may not part the trains."""
    places = (
        r"electrode|elec|tetrode|shank|probe|site|contact|well|plate|ch|chan|channel|roi|gid|i|"
        r"source|unit|neuron|cell|cluster|template|label|name|animal|subject|mouse|rat|session|"
        r"recording|file|trial|repeat|repetition|rep"
    )
    forms = rf"(spike )?({places})s?( ?(ids?|index|idx|indices|no|nr|num|number|name|label))?"
    return bool(re.fullmatch(forms, _words(name)))


def is_remark(name: str) -> bool:
    """Whether it describes a spike, and so cannot say whose it is."""
    forms = r"amp|amplitude|peak|height|width|voltage|comment|remark|note|quality|duration|isi"
    return bool(re.search(rf"\b({forms})s?\b", _words(name)))


def is_rate(name: str) -> bool:
    forms = (
        r"(fs|sr|srate|sfreq|fsample|fps|rate|(sampl(e|ing)|frame) ?(rate|freq|frequency))( hz)?"
    )
    return bool(re.fullmatch(forms, _words(name)))


def is_unit(cell: str) -> bool:
    bare = folded(cell).lower().strip("()[] ")
    return any(re.fullmatch(forms, bare) for forms in (*_SPELLINGS.values(), _OTHER_UNIT))


def is_duration(cell: str) -> bool:
    """Whether it is a number with a unit of time, such as `12.5 ms`."""
    return bool((match := re.fullmatch(r"\W*\d[\d\WeE]*([^\W\d]+)\W*", cell)) and unit_of(match[1]))


def stated_rate(notes: Iterable[str]) -> float | None:
    """The rate in a note such as `sampling rate: 500 Hz`, if it has a unit and is the only one."""
    label = r"\b(?:fs|(?:sampl(?:e|ing)|frame)[ _]?(?:rate|freq|frequency))\b"
    form = label + r"\W*?(k?hz)?\W*?(\d+(?:\.\d+|,\d\d?)?) *(k?hz)?[\s,;\"]*$"
    found = (re.search(form, note.lower()) for note in notes)
    rates = {
        float(match[2].replace(",", ".")) * (1e3 if "khz" in match.groups() else 1)
        for match in found
        if match and (match[1] or match[3])
    }
    return rates.pop() if len(rates) == 1 and 0 not in rates else None


def checked_unit(time_unit: str | None) -> str | None:
    if time_unit is None or time_unit in SECONDS:
        return time_unit
    if not isinstance(time_unit, str) or " " in time_unit or not (unit := unit_of(time_unit)):
        raise unknown_name("unit of time", time_unit, [*SECONDS, "samples"])
    return unit


def distinct(names: Sequence[str]) -> list[str]:
    """A missing name becomes the position, from 0, and a repeated one gains `_2`, `_3`..."""
    result: dict[str, None] = {}
    for position, name in enumerate(names):
        candidate = name = visible(name) or str(position)
        copy = 1
        while candidate in result:
            candidate = f"{name}_{(copy := copy + 1)}"
        result[candidate] = None
    return list(result)


def choose(wanted: Channels, names: Sequence[str], where: str, what: str = "channel") -> list[int]:
    """The positions of channels given by number or name, in any case, with or without unit."""
    if wanted is None:
        return list(range(len(names)))
    chosen, alike = [], [folded(name) for name in names]
    for item in [wanted] if isinstance(wanted, str | int) else wanted:
        text = folded(str(item))
        spellings = (
            [name == str(item).strip() for name in names],
            [name == text for name in alike],
            [name.lower() == text.lower() for name in alike],
            [re.sub(r"\s*[(\[].*", "", name).lower() == text.lower() for name in alike],
            [str(position) == text for position in range(len(names))],
        )
        tried = spellings if isinstance(item, str) else spellings[-1:]
        if (matches := next((m for m in tried if sum(m) == 1), None)) is None:
            raise unknown_name(what, text, names, where)
        chosen.append(matches.index(True))
    if len(set(chosen)) < len(chosen) or not chosen:
        raise InputError(f"name each {what} once; got {list(map(names.__getitem__, chosen))}")
    return chosen
