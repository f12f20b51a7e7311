"""Why an estimate of the noise may be wrong, and what the user can do about it."""

from .model import NoiseModel

TOO_SMALL = "the image is too small to measure its noise (about 20 x 20 pixels are needed)"
CONSTANT = "the image is constant nearly everywhere, like a mask, or riddled with NaN"
TEXTURED = "the image is nearly clean or already filtered: its finest detail looks like texture"
NO_FLOOR = "a pattern fills the image's spectrum, and hides its noise"
STREAKS = "the image has fine streaks, which may be specimen or may be noise"
NO_SPECIMEN = "the image is one even, fine texture, which cannot be told from correlated noise"
FILTERED = "the image seems to be filtered, and its fine grain may be noise or may be specimen"
TWO_LEVELS = "the specimen has two levels, and its many edges hide the noise"
ROUNDING = "the image was smoothed, or is clean: its white noise is no more than rounding gives"
DISAGREE = (
    "the planes along an unnamed axis differ in their noise, but share one model; "
    "if they are channels, say so with axes"
)

_IF_NOISE = "Only white noise is removed; if this is noise too, pass correlated=True."
_OUTCOMES = {
    ROUNDING: "Little is removed; if its coarser grain is noise, pass correlated=True.",
    STREAKS: _IF_NOISE,
    NO_SPECIMEN: _IF_NOISE,
    FILTERED: (
        "It was taken for correlated noise; look at the residual, and pass correlated=True "
        "to accept that, or correlated=False to remove only white noise."
    ),
}


def is_only_rounding(model: NoiseModel) -> bool:
    """Whether integers have noise under half a step, and over more levels than single photons."""
    is_white = not (model.correlated or model.doubts or model.noiseless)
    return is_white and max(model.variances) < 0.25 and model.levels[-1] - model.levels[0] > 5


def doubt_in_words(doubt: str, *, noiseless: bool) -> str:
    """The doubt, what was assumed, and how to settle it."""
    outcome = "It is left unchanged" if noiseless else "Denoising may be too weak"
    return f"{doubt}. {_OUTCOMES.get(doubt, f'{outcome}; you can give the noise yourself.')}"
