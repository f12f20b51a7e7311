import napari
import pytest

from tests.plugin.driving import open_widget, wait, work_has_stopped


@pytest.fixture
def viewer(qtbot):
    opened = napari.Viewer()
    yield opened
    opened.close()
    wait(qtbot, work_has_stopped)


@pytest.fixture
def widget(viewer):
    made = open_widget(viewer)
    made.settings.preset.setCurrentText("Fast")
    return made


@pytest.fixture
def notifications():
    from napari.utils.notifications import notification_manager

    seen = []

    def note(notification):
        seen.append(notification.message)

    notification_manager.notification_ready.connect(note)
    yield seen
    notification_manager.notification_ready.disconnect(note)
