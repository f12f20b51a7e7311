"""What the names of a recording's files say: their order, their channels, and gaps."""

import collections
import itertools
import math
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from napari_wlpgsr.batch.wording import listed
from napari_wlpgsr.errors import InputError
from napari_wlpgsr.io.parsing import natural_key
from napari_wlpgsr.io.registry import split_name

_NUMBER = re.compile(r"([0-9]+)")
_WORD_START = r"(?<![A-Za-z])"
# As Bruker, Leica, Micro-Manager and Thorlabs spell it.
_CHANNEL = re.compile(_WORD_START + r"(?i:ch(?:an|annel)?)[-_ ]?(?:[0-9]+|[A-D](?![A-Za-z]))")
# A short label counts only beside another number, since it may be the name of a plain counter.
_SHORT_LABELS = [
    ("C", re.compile(_WORD_START + r"(?:[cC][0-9]+|w[0-9][^_/]*)")),
    ("Z", re.compile(_WORD_START + r"(?i:z|slice)[-_]?[0-9]+")),
    ("T", re.compile(_WORD_START + r"(?i:t|time)[-_]?[0-9]+")),
    ("P", re.compile(_WORD_START + r"(?i:s|p|xy|pos|position)[-_]?[0-9]+")),
]


class Arrangement(NamedTuple):
    """Files as one series for each combination of the other axes that their names spell out."""

    labels: dict[str, list[str]]
    """By axis letter, what the names call each index."""
    series: list[list[Path]]
    """With the last of those axes varying fastest."""
    notes: list[str]
    stem: str
    """A name for the whole."""


def names_a_channel(path: Path) -> bool:
    """Whether a file's name says that it holds one channel."""
    return bool(_CHANNEL.search(path.name))


def arrange(paths: Iterable[Path], axis: str) -> Arrangement:
    """Put files in natural order along `axis`: frame2 comes before frame10."""
    by_place = {os.path.abspath(path): path for path in reversed(list(paths))}  # noqa: PTH100
    folders = {Path(place).parent for place in by_place}
    root = Path(os.path.commonpath(folders)) if len({f.anchor for f in folders}) == 1 else None
    names = {path: _name(Path(place), root) for place, path in by_place.items()}
    stem = _common_stem(list(names.values())) or (root.name if root else "") or "stack"
    labels: dict[str, dict[Path, str]] = {}
    for letter, pattern in [("C", _CHANNEL), *_SHORT_LABELS]:
        if letter not in (axis, *labels) and (found := _split_off(names, pattern)):
            labels[letter], names = found
    if "C" not in labels and (found := _alternating_words(names)):
        labels["C"], names = found
    if "P" in labels:
        positions = sorted(set(labels["P"].values()), key=natural_key)
        raise InputError(
            f"The files come from several stage positions ({listed(positions)}), not from one "
            "series. Stack each position separately, with a pattern that matches only its files."
        )
    labels = {letter: labels[letter] for letter in "TZC" if letter in labels}
    values = {
        letter: sorted(set(by_path.values()), key=natural_key) for letter, by_path in labels.items()
    }
    series: dict[tuple[str, ...], list[Path]] = {k: [] for k in itertools.product(*values.values())}
    for path in sorted(names, key=lambda path: (natural_key(names[path]), path)):
        series[tuple(by_path[path] for by_path in labels.values())].append(path)
    _check_alike(series, names)
    first = next(iter(series.values()))
    return Arrangement(values, list(series.values()), list(_notes(first, names)), stem)


def _name(place: Path, root: Path | None) -> str:
    below = place.relative_to(root) if root else place
    return (below.parent / split_name(below)[0]).as_posix()


def _common_stem(names: list[str]) -> str:
    """What all names start with, up to a whole word or number."""
    stems = [name.rpartition("/")[2] for name in names]
    prefix = os.path.commonprefix(stems)  # noqa: RUF071
    if len(set(stems)) > 1 and prefix not in stems:
        # A counter's leading zeros go, and so does a label that has lost its number.
        prefix = re.sub(r"(?i)(?<![a-z])(ch(an|annel)?|[ctzw])$", "", prefix.rstrip("0123456789"))
    return prefix.strip("_-. (")


def _split_off(
    names: dict[Path, str], pattern: re.Pattern[str]
) -> tuple[dict[Path, str], dict[Path, str]] | None:
    """Each file's label and the rest of its name, if the label is an axis of its own."""
    found = {path: pattern.findall(name) for path, name in names.items()}
    labels = {path: matches[-1] for path, matches in found.items() if matches}
    count = len(set(labels.values()))
    if len(labels) < len(names) or count < 2:
        return None
    rest = {path: pattern.sub("*", name) for path, name in names.items()}
    others = len(set(rest.values()))
    is_counter = others == len(names) or others < 2
    return None if is_counter and pattern is not _CHANNEL else (labels, rest)


def _alternating_words(names: dict[Path, str]) -> tuple[dict[Path, str], dict[Path, str]] | None:
    """Words after the counter that take turns, as in 1_DAPI, 1_GFP, 2_DAPI, are channels."""
    parts = {path: _NUMBER.split(name) for path, name in names.items()}
    columns = itertools.zip_longest(*parts.values())
    varied = next((i for i, column in enumerate(columns) if len(set(column)) > 1), 0)
    if not varied % 2:
        return None
    counters = {path: "".join(words[: varied + 1]) for path, words in parts.items()}
    tails = {path: "".join(words[varied + 1 :]) for path, words in parts.items()}
    counts = collections.Counter(tails.values())
    words = {_NUMBER.sub("", tail) for tail in counts}
    if len(words) < 2 or min(counts.values()) < 2 or len(set(counters.values())) == len(names):
        return None
    labels = {path: re.sub(r"_0+$", "", tail).strip("_-. /") for path, tail in tails.items()}
    return labels, counters


def _check_alike(series: dict[tuple[str, ...], list[Path]], names: dict[Path, str]) -> None:
    """Each channel must have the same frames, or they would be paired wrongly."""
    longest = max(series.values(), key=len)
    for labels, paths in series.items():
        if len(paths) < len(longest) or _counters(paths, names) != _counters(longest, names):
            own = set(_counters(paths, names))
            pairs = zip(longest, _counters(longest, names), strict=True)
            alone = next((path for path, numbers in pairs if numbers not in own), longest[-1])
            raise InputError(
                f"{alone} has no counterpart in {' '.join(labels)}. Leave it out, or stack "
                f"{' '.join(labels)} separately, with a pattern that matches only its files."
            )


def _counters(paths: list[Path], names: dict[Path, str]) -> list[tuple[int, ...]]:
    return [tuple(map(int, _NUMBER.findall(names[path]))) for path in paths]


def _notes(paths: list[Path], names: dict[Path, str]) -> Iterator[str]:
    """Where the numbers skip, and where they start again."""
    steps, restarts, counting = [], [], False
    for pair in itertools.pairwise(paths):
        before, after = (natural_key(names[path]) for path in pair)
        changes = [(a, b) for a, b in zip(before, after, strict=False) if a != b]
        numbers = [(a, b) for a, b in changes if isinstance(a, int) and isinstance(b, int)]
        if not numbers:
            continue
        # Of several numbers that change, the first is the counter, and the rest may be a clock.
        if counting and len(changes) > 1 and numbers[-1][1] <= 1 < numbers[-1][0]:
            restarts.append(pair[1].name)
        elif numbers[0] == changes[0]:
            steps.append((numbers[0][1] - numbers[0][0], *pair))
        counting = len(changes) == 1
    # Files may be numbered in tens, say, or by the first frame of each block.
    usual = math.gcd(*(step for step, _, _ in steps)) if len(steps) > 2 else 1
    if gaps := [(step // usual - 1, a, b) for step, a, b in steps if step > usual]:
        places = [f"{count:,} between {a.name} and {b.name}" for count, a, b in gaps]
        yield (
            f"The files' numbers have a gap. Missing: {listed(places)}. The rest are joined as if "
            "there were none."
        )
    if restarts:
        yield (
            f"The files' numbers start again at {listed(restarts)}. All are joined one after the "
            "other: if they are different recordings or channels, stack each separately."
        )
