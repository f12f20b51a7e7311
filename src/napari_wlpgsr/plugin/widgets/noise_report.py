"""The lines that say what noise was found, what would help, and how long a run will take."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from napari_wlpgsr.pipeline.plan import Plan
from napari_wlpgsr.plugin.analysis import Analysis, Measured
from napari_wlpgsr.plugin.background import Runner, Task
from napari_wlpgsr.plugin.layers import LayerRun
from napari_wlpgsr.plugin.messages import reason
from napari_wlpgsr.plugin.sources import SourceLayer
from napari_wlpgsr.plugin.warming import warm_up

from .fields import button, line, say
from .plot import Curve, Plot, colour_of, distinct
from .wording import by_channel, duration, noise_in_words

_COMPILING = "First use on this computer: compiling, which takes a while. You can keep working."
_TOGETHER_HELPS = "These planes share structure. Denoising them together would remove more noise."
_LEFT_ALONE = "These planes share too little structure, so each is denoised independently."
_NOISE_TOOLTIP = "The noise that will be removed, and the detector's defects."
_RGB_COLOURS = ("#e0594d", "#3fae5a", "#3b6fe1")
_MOST_PLOTTED = 7


class NoiseReport:
    """Measures in the background. It also loads the kernels, as soon as it is made."""

    def __init__(self, parent: Any, accept: Callable[[], None]) -> None:
        self.noise = line(_NOISE_TOOLTIP)
        self.forecast = line("Estimated from a short trial on this image, using all cores.")
        self.advice = line("Whether neighbouring planes show the same specimen.")
        tooltip = "Sets Planes to 'Together', now and next time, and previews the result."
        self.accept = button("Use them together", tooltip, accept)
        self.plot = Plot(
            "The noise (standard deviation) at each intensity. Dots are measured in the image, "
            "and the line is the model in use. It should run through the dots, or just under."
        )
        self.plans: list[Plan] = []
        self._compiling, self._time = False, ""
        self._asked: list[tuple[Analysis, object]] = []
        self.runner, self._warming = Runner(parent), Runner(parent)
        ready = partial(self._set_compiling, False)  # If it failed, a run will say what is wrong.
        self._warming.start(
            warm_up, message=partial(self._set_compiling, True), done=ready, failed=ready
        )

    def describe(self, runs: Sequence[LayerRun], sources: Sequence[SourceLayer]) -> None:
        """Report on these layers, unless they and their settings are as they were."""
        analyses = [source.analysis for source in sources]
        colours = [colour_of(source.layer) for source in sources]
        pairs = list(zip(runs, analyses, strict=True))
        asked: list[Any] = [
            (analysis, (run.layout, run.options, run.region, run.contents, run.state["name"], hue))
            for (run, analysis), hue in zip(pairs, colours, strict=True)
        ]
        if asked == self._asked:
            return
        if [analysis for analysis, _ in self._asked] != analyses:
            self.say("Measuring the noise…")
        self._asked = asked
        self.runner.start(
            partial(_analyse, pairs),
            message=partial(self._show, runs, colours),
            done=lambda seconds: self._show_time(f"Denoising will take {duration(seconds)}."),
            failed=lambda error: self.say(reason(error)),
        )

    def say(self, text: str) -> None:
        """Show this in place of a report."""
        self.runner.cancel()
        self.plans, self._asked = [], []
        say(self.noise, text, _NOISE_TOOLTIP)
        self._advise("")
        self.plot.draw([])
        self._show_time("")

    def _show(
        self, runs: Sequence[LayerRun], colours: list[str], found: list[tuple[Plan, Measured]]
    ) -> None:
        self.plans = [plan for plan, _ in found]
        self._show_time("")
        models = by_channel(runs, (plan.models for plan in self.plans))
        text, each = noise_in_words(models)
        say(self.noise, text, f"{_NOISE_TOOLTIP}\n{each}")
        across = next((run.across for run in runs if run.across), None)
        helps = any(measured.across for _, measured in found)
        self._advise(
            {(None, True): _TOGETHER_HELPS, ("auto", False): _LEFT_ALONE}.get((across, helps), "")
        )
        measured = by_channel(runs, (measured.channels for _, measured in found))
        hues = distinct(
            _RGB_COLOURS[number] if plan.layout.is_colour and number < 3 else colour
            for plan, colour in zip(self.plans, colours, strict=True)
            for number in range(len(plan.models) - plan.layout.has_alpha)
        )
        curves, top = [], 0.0
        for (name, model), (_, channel), hue in zip(
            models[:_MOST_PLOTTED], measured, hues, strict=False
        ):
            if (levels := channel.points.level).size:
                fit, sigmas = model.sigma_at(levels), np.sqrt(channel.points.variance)
                curves += [Curve(levels, fit, hue, name), Curve(levels, sigmas, hue, dots=True)]
                top = max(top, fit.max(), np.quantile(sigmas, 0.9))
        self.plot.draw(curves, ("intensity", "noise"), 1.1 * top)

    def _advise(self, text: str) -> None:
        say(self.advice, text)
        self.accept.visible = text == _TOGETHER_HELPS

    def _set_compiling(self, compiling: bool, _: object) -> None:
        self._compiling = compiling
        self._show_time(self._time)

    def _show_time(self, text: str) -> None:
        self._time = text
        say(self.forecast, _COMPILING if self._compiling else text)


def _analyse(pairs: list[tuple[LayerRun, Analysis]], task: Task) -> float:
    task.messages.put(
        [(analysis.plan(run, task), analysis.measured(run, task)) for run, analysis in pairs]
    )
    return sum(analysis.seconds(run, task) for run, analysis in pairs)
