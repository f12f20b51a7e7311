"""The lines that say what noise was found and how long a run will take, and the plot."""

from collections.abc import Sequence
from functools import partial

from qtpy.QtWidgets import QVBoxLayout, QWidget

from napari_wlpgsr.noise.model import NoiseModel

from .background import Runner, Task
from .noise_plot import NoisePlot
from .panel import line
from .request import plane_region
from .wording import duration, noise_in_words
from .work import NoiseCache, Order, Survey, expected_seconds, warm_up

_COMPILING = "First use on this computer: compiling, for about 15 seconds. You can go on meanwhile."


class Findings(QWidget):
    """Measures in the background. It also loads the kernels, as soon as it is made."""

    def __init__(self) -> None:
        super().__init__()
        self.noise = line("The noise that will be removed. Unless you give it, it is measured.")
        self.time = line("From a short trial on this computer, with all its cores.")
        self.plot = NoisePlot()
        self.models: Sequence[NoiseModel] = ()
        self.compiling = False
        self._time_text = ""
        self._asked: object = None
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.addWidget(self.noise)
        column.addWidget(self.time)
        self.runner, self._warming = Runner(self), Runner(self)
        self._warming.start(
            warm_up,
            message=lambda _: self._set_compiling(True),
            done=lambda _: self._set_compiling(False),
            failed=lambda _: self._set_compiling(False),  # A run will say what is wrong.
        )

    def survey(self, orders: Sequence[Order], caches: Sequence[NoiseCache]) -> None:
        """Describe these layers, unless they and their settings are as they were."""
        asked = [(order.options, cache) for order, cache in zip(orders, caches, strict=True)]
        if asked == self._asked:
            return
        if not isinstance(self._asked, list) or [c for _, c in self._asked] != list(caches):
            self.say("Measuring the noise…")
        self._asked = asked
        self.runner.start(
            partial(_survey, orders, caches),
            message=self._show_noise,
            done=lambda seconds: self._show_time(f"Denoising will take {duration(seconds)}."),
            failed=lambda error: self.say(str(error) or type(error).__name__),
        )

    def say(self, text: str) -> None:
        """Show this in place of any findings."""
        self.runner.cancel()
        self.models, self._asked = (), None
        self.noise.setText(text)
        self.plot.show_fit([])
        self._show_time("")

    def _show_noise(self, surveys: list[Survey]) -> None:
        self.models = [model for survey in surveys for model in survey.job.models]
        measured = [each for survey in surveys for each in survey.measurements]
        colour = len(surveys) == 1 and surveys[0].job.layout.is_colour
        self.noise.setText(noise_in_words(self.models, colour and len(self.models) <= 4))
        pairs = zip(measured, self.models, strict=True)
        self.plot.show_fit([each._replace(model=model) for each, model in pairs])

    def _set_compiling(self, compiling: bool) -> None:
        self.compiling = compiling
        self._show_time(self._time_text)

    def _show_time(self, text: str) -> None:
        self._time_text = text
        self.time.setText(_COMPILING if self.compiling else text)


def _survey(orders: Sequence[Order], caches: Sequence[NoiseCache], task: Task) -> float:
    surveys = [c.survey(order, task.checkpoint) for order, c in zip(orders, caches, strict=True)]
    task.messages.put(surveys)
    seconds = 0.0
    for order, survey in zip(orders, surveys, strict=True):
        rgb, plane = order.request.state["rgb"], order.options["plane"]
        region = plane_region(survey.job.layout, rgb, plane)
        seconds += expected_seconds(survey.job, region, task.checkpoint)
    return seconds
