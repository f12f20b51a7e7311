"""Noise that changes along a recording, as it does after bleach correction."""

import dataclasses

from .model import NoiseModel


def scaled_model(model: NoiseModel, factor: float) -> NoiseModel:
    """The model of one plane whose variance is `factor` times the curve's."""
    if factor == 1 and model.plane_gains is None:
        return model
    return dataclasses.replace(
        model,
        variances=tuple(factor * variance for variance in model.variances),
        slopes=(factor * model.slopes[0], factor * model.slopes[1]),
        plane_gains=None,
    )
