"""Why an estimate of the noise may be wrong, and what the user can do about it."""

# Saved noise models hold these texts, and they are compared: reword them only in `_REWORDED`.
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

_REWORDED = {
    CONSTANT: "the image is constant nearly everywhere, like a mask, or has too many NaN pixels",
    NO_FLOOR: "a periodic pattern fills the image's power spectrum and hides the noise",
    NO_SPECIMEN: "the image is a uniform, fine texture that looks like spatially correlated noise",
    TWO_LEVELS: "the image looks binary (two intensities), and its many edges hide the noise",
    ROUNDING: "the image was smoothed, or is clean: its white noise is only quantisation noise",
    DISAGREE: "the planes along an unnamed axis have different noise, but share one noise model; "
    "if they are channels, name that axis C with --axes (axes=)",
}
_IF_NOISE = "Only white noise is removed; if this is noise too, use --correlated (correlated=True)."
_OUTCOMES = {
    ROUNDING: "Little is removed; if the grain is noise, use --correlated (correlated=True).",
    STREAKS: _IF_NOISE,
    NO_SPECIMEN: _IF_NOISE,
    FILTERED: (
        "It was treated as spatially correlated noise. Check the residual, then use --correlated "
        "(correlated=True) to confirm, or --uncorrelated (correlated=False) to remove only white "
        "noise."
    ),
}


def reworded(doubt: str) -> str:
    """The doubt as users read it."""
    return _REWORDED.get(doubt, doubt)


def doubt_in_words(doubt: str, *, noiseless: bool) -> str:
    """The doubt, what was assumed, and how to settle it."""
    outcome = "It is left unchanged" if noiseless else "Denoising may be too weak"
    advice = f"{outcome}; if you know the noise, set the noise option (--sigma or --noise)."
    return f"{reworded(doubt)}. {_OUTCOMES.get(doubt, advice)}"
