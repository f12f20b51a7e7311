"""A paragraph for a paper's methods section, from provenance records and nothing else."""

import collections
import dataclasses
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from napari_wlpgsr.detector.defects import Defects
from napari_wlpgsr.errors import InputError, InputTypeError
from napari_wlpgsr.io.location import located
from napari_wlpgsr.io.record import RECORD_KEY, parsed_record
from napari_wlpgsr.io.source import Source
from napari_wlpgsr.methods.paper.settings import PaperSettings
from napari_wlpgsr.noise.model import NoiseModel
from napari_wlpgsr.noise.storage import from_record
from napari_wlpgsr.noise.wording import rounded
from napari_wlpgsr.pipeline.provenance import RECORD_VERSION

from .wording import channel_labels

_CITATION = (
    'Q. Wang, X. Zhang, Y. Wu, L. Tang and Z. Zha, "Non-Convex Weighted lp Minimization based '
    'Group Sparse Representation Framework for Image Denoising", arXiv:1704.01429, 2017'
)
_NEIGHBOURS = {
    "T": "frames of the time-lapse",
    "Z": "slices of the z-stack",
    "TZ": "slices and time points of the time-lapse of z-stacks",
}
_BANDS = {"C": "channels", "L": "spectral bands", "H": "lifetime bins"}
_CORRELATED = {
    True: "the noise was declared to be spatially correlated",
    False: "only spatially uncorrelated (white) noise was removed",
}
_CONTENTS = {
    "residual": "the residual is the raw image minus the denoised image",
    "uncertainty": "each denoised pixel's standard error was estimated from the noise model",
}
# Noise models of earlier records do not say whether they were estimated.
_FIRST_WITH_ORIGIN = 3
# More channels than this are described together.
_MOST_DESCRIBED = 8


class _Channel(NamedTuple):
    """What the paragraph says of one channel of one record."""

    name: str
    software: str
    settings: tuple[str, ...]
    """Sentences, without their capital and full stop."""
    noise: str
    """The kind of noise, with `{}` in the place of its parameter."""
    noise_parameter: float
    repaired: tuple[str, ...]


def methods_text(source: Any) -> str:
    """Write a paragraph for a paper's methods section that describes how a result was made.

    It is based only on the provenance record stored with the result, so it does not depend on the
    version that is installed now or on the current settings.

    .. versionadded:: 0.4

    Parameters
    ----------
    source
        A napari layer or the path of a file: a result, residual or uncertainty made by this release
        or an earlier one.

    Returns
    -------
    str
        The paragraph, with the version, settings, noise models, repaired defects and citation.

    Raises
    ------
    ValueError
        If the provenance record is missing or damaged.
    """
    found: list[tuple[Any, Sequence[str]]]
    if isinstance(source, str | os.PathLike):
        with Source(located(source)) as file:
            title, known = file.path, [scene.metadata for scene in file.scenes]
        found = [(own.record, own.channel_names) for own in known if own.record]
    elif isinstance(getattr(source, "metadata", None), dict):
        title, record = source.name, source.metadata.get(RECORD_KEY)
        found = [] if record is None else [(record, ())]
    else:
        raise InputTypeError(f"methods_text needs a layer or a path, not {type(source).__name__}.")
    if not found:
        raise InputError(
            f"{title} has no provenance record of denoising. Use the original result from "
            "napari-wlpgsr: other programs drop the record when they save a file."
        )
    return _paragraph(
        [c for own in found for c in _checked_channels(*own, f"The record of {title}")]
    )


def methods_paragraph(records: Iterable[dict[str, Any]]) -> str:
    """One paragraph for several results, such as the layers of one image or a batch's files."""
    return _paragraph([c for r in records for c in _checked_channels(r, (), "The result's record")])


def _checked_channels(record: Any, names: Sequence[str], title: str) -> list[_Channel]:
    try:
        return list(_channels(record, names, title))
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{title} is damaged ({cause}).") from error


def _channels(record: Any, names: Sequence[str], title: str) -> Iterator[_Channel]:
    """`names` serve where the record has none of its own."""
    if parsed_record(record) is None:
        raise ValueError("it is not a provenance record")
    if record["version"] > RECORD_VERSION:
        raise InputError(f"{title} was written by a newer release. Upgrade napari-wlpgsr.")
    if layers := record.get("layers"):
        labels = channel_labels("C", len(layers), names)
        for number, layer in enumerate(layers):
            yield from _channels(layer, [labels[number]], title) if layer else ()
        return
    if not isinstance(record["noise"], dict):
        raise ValueError("it has no noise models")
    models, source = from_record(record["noise"], title), record.get("source", {})
    # Only a file's source has a shape. A layer is usually one channel, and is named after it.
    layer_name = [] if "shape" in source or "name" not in source else [source["name"]]
    labels = channel_labels(
        record["axes"], len(models), source.get("channel_names") or layer_name or names
    )
    for number, label in labels.items():
        model, given = models[number], record["strength"]
        strength = given[number] if isinstance(given, list) else given
        settings = tuple(_settings(record, model, strength))
        repairs = record.get("defects") == "remove" and strength > 0
        repaired = _kinds_of(model.defects) if repairs else ()
        yield _Channel(str(label), str(record["software"]), settings, *_noise_kind(model), repaired)


def _settings(record: dict[str, Any], model: NoiseModel, strength: float) -> Iterator[str]:
    asked = record.get("asked") or {}
    if record.get("source", {}).get("denoised"):
        yield "the input had itself been denoised with napari-wlpgsr, in a run not described here"
    if part := record.get("source", {}).get("select"):
        chosen = ", ".join(f"{axis} = {indices}" for axis, indices in part.items())
        yield f"only a part of the data was denoised (zero-based indices {chosen})"
    unchanged = ", which removes no noise" * (strength == 0)
    yield f"{_algorithm(record)} was used at strength {strength:g}{unchanged}"
    yield _planes(record, is_automatic=asked.get("across") == "auto")
    if asked.get("noise") == "shared":
        yield "one noise model per channel was estimated for the whole batch, and used throughout"
    elif asked.get("noise") == "given" and model.estimated:
        yield "the noise model was estimated beforehand and supplied to the software"
    elif model.estimated:
        yield "the noise model was estimated from the image data"
    elif record["version"] >= _FIRST_WITH_ORIGIN:
        yield "the noise model was supplied to the software"
    if record.get("correlated") is not None:
        yield _CORRELATED[record["correlated"]]
    if camera := record.get("camera"):
        maps = "offset, gain and read noise" if camera["gain"] else "offset and read noise"
        yield f"a per-pixel camera calibration ({maps}) was used"
    if (dtype := np.dtype(record["dtype"])).kind in "iu":
        integers = f"{8 * dtype.itemsize}-bit {'un' * (dtype.kind == 'u')}signed integers"
        yield f"denoised values were rounded and clipped to {integers}, without rescaling"
    if record.get("content") in _CONTENTS:
        yield _CONTENTS[record["content"]]


def _algorithm(record: dict[str, Any]) -> str:
    if record["preset"] != "paper":
        return f'the "{record["preset"]}" preset'
    usual = dataclasses.asdict(PaperSettings())
    changed = [f"{k} = {v}" for k, v in record["paper_settings"].items() if v != usual[k]]
    return "the published algorithm" + f" ({', '.join(changed)})" * bool(changed)


def _planes(record: dict[str, Any], *, is_automatic: bool) -> str:
    # Early records name no method. An axis that is one long, and the paper's method, ignore across.
    method = record.get("method", "paper" if record["preset"] == "paper" else "recording")
    if method == "recording" and (across := record.get("across")):
        chosen = " (chosen automatically)" * is_automatic
        return f"neighbouring {_NEIGHBOURS[across]} were denoised jointly{chosen}"
    if bands := _BANDS.get(record.get("across") or ""):
        return f"{bands} with shared structure were denoised jointly, and any others independently"
    found_none = is_automatic and record["across"] is None
    reason = ", as no structure shared between planes was detected" * found_none
    return f"each plane was denoised independently in 2D{reason}"


def _noise_kind(model: NoiseModel) -> tuple[str, float]:
    if model.noiseless:
        return "no measurable noise", 0.0
    correlated = "spatially correlated " * model.correlated
    if model.gain is None:
        return f"{correlated}signal-dependent noise with an empirical variance curve", 0.0
    if model.gain:
        return f"{correlated}Poisson-Gaussian noise with a gain of {{}}", model.gain
    return f"{correlated}Gaussian noise with a standard deviation of {{}}", model.sigma_at(0)


def _kinds_of(defects: Defects) -> tuple[str, ...]:
    pixels = defects.pixels
    found = {
        "row stripes": defects.rows,
        "column stripes": defects.columns,
        "periodic interference (pickup)": defects.pickup,
        "hot pixels": pixels and pixels.hot,
        "dead pixels": pixels and pixels.dead,
        "flickering pixels": pixels and pixels.flickering,
        "single-pixel spikes": pixels and pixels.spikes,
    }
    return tuple(kind for kind, present in found.items() if present)


def _paragraph(channels: list[_Channel]) -> str:
    if not channels:
        raise InputError("There is no record of denoising to describe.")
    labels = dict.fromkeys(channel.name for channel in channels if channel.name)
    only_numbers = all(label.removeprefix("channel ").isdigit() for label in labels)
    is_long = len(labels) > _MOST_DESCRIBED and only_numbers
    names = f"{len(labels)} channels" if is_long else _joined(labels)
    software = _joined(channel.software for channel in channels)
    sentences = [
        f"Images{f' ({names})' * bool(names)} were denoised with napari-wlpgsr {software}, which "
        f"is based on group sparse representation with weighted lp minimisation ({_CITATION})"
    ]
    # Sentences on one topic have about the same place in each channel's settings.
    places = {text: place for c in channels for place, text in enumerate(c.settings)}
    sentences += [_scope(text, channels) + text for text in sorted(places, key=places.__getitem__)]
    sentences.append(f"The data were modelled as having {_by_name(channels, _noise)}")
    if repaired := _by_name(channels, lambda own: _joined(k for c in own for k in c.repaired)):
        sentences.append(f"Detector artefacts were corrected where they were found: {repaired}")
    return " ".join(f"{text[0].upper()}{text[1:]}." for text in sentences)


def _scope(setting: str, channels: list[_Channel]) -> str:
    """How a sentence starts that is true of only some of the channels."""
    others = {channel.name for channel in channels if setting not in channel.settings}
    names = [channel.name for channel in channels if setting in channel.settings]
    if not others:
        return ""
    can_name = all(names) and others.isdisjoint(names) and len(set(names)) <= _MOST_DESCRIBED
    return f"For {_joined(names) if can_name else 'some images'}, "


def _by_name(channels: list[_Channel], describe: Callable[[list[_Channel]], str]) -> str:
    """The description of each name's channels. Names that read alike share theirs."""
    groups, names = collections.defaultdict(list), collections.defaultdict(list)
    for channel in channels:
        groups[channel.name].append(channel)
    if len(groups) > _MOST_DESCRIBED:
        return describe(channels)
    for name, group in groups.items():
        names[describe(group)].append(name or "images without channel names")
    if len(names) == 1:
        return next(iter(names))
    return "; ".join(f"{text} in {_joined(alike)}" for text, alike in names.items() if text)


def _noise(channels: list[_Channel]) -> str:
    values = collections.defaultdict(list)
    for channel in channels:
        values[channel.noise].append(channel.noise_parameter)
    return ", or ".join(
        kind.format(" to ".join(dict.fromkeys([rounded(min(found)), rounded(max(found))])))
        for kind, found in values.items()
    )


def _joined(words: Iterable[str]) -> str:
    """Such as "a, b and c", with each word once."""
    *others, last = dict.fromkeys(words) or [""]
    return f"{', '.join(others)} and {last}" if others else last
