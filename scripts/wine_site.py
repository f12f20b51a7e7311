"""Makes up for three differences of Wine from Windows. It is installed there as sitecustomize."""

import sys
import time
from asyncio import windows_events
from importlib.machinery import ExtensionFileLoader, ModuleSpec, PathFinder
from types import ModuleType

TICKS_PER_SECOND = 64
LONGEST_SLEEP_SECONDS = 0.1


class CoarseClock:
    """Ticks like Windows' clock, since dask's `distributed` waits for five equal readings."""

    fine = time.time

    def __call__(self) -> float:
        """The time of the last tick."""
        return int(self.fine() * TICKS_PER_SECOND) / TICKS_PER_SECOND


class QtWithoutDesktop(ExtensionFileLoader):
    """Keeps Qt from asking for the desktop's colours, which aborts it: Wine 8 has no UISettings.

    It waits for Qt's import, since some tests check that Qt is not loaded.
    """

    @classmethod
    def find_spec(cls, name: str, path: list[str] | None, _: object = None) -> ModuleSpec | None:
        """Take over the loading of QtWidgets, and of nothing else."""
        if name == "PySide6.QtWidgets" and (spec := PathFinder.find_spec(name, path)):
            spec.loader = cls(name, spec.origin)
            return spec
        return None

    def exec_module(self, module: ModuleType) -> None:
        """Load it, and change the setting before any application exists."""
        super().exec_module(module)
        module.QApplication.setDesktopSettingsAware(False)


class WakefulProactor(windows_events.IocpProactor):
    """Looks for work now and then: under Wine, an event loop can sleep through its wake-up call."""

    def select(self, timeout: float | None = None) -> list[object]:
        """Wait for events, but never for long."""
        longest = LONGEST_SLEEP_SECONDS
        return super().select(longest if timeout is None else min(timeout, longest))


time.time = CoarseClock()
windows_events.IocpProactor = WakefulProactor
sys.meta_path.insert(0, QtWithoutDesktop)
