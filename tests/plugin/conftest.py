import napari
import pytest
from napari.settings import get_settings
from qtpy.QtCore import QCoreApplication, QEvent, QSettings

from tests.plugin.driving import open_widget, wait, work_has_stopped


@pytest.fixture(autouse=True)
def preferences(tmp_path_factory, monkeypatch):
    """The widget's preferences file. Neither it nor napari's is the real user's."""
    folder = tmp_path_factory.mktemp("preferences")
    QSettings.setPath(QSettings.Format.IniFormat, QSettings.Scope.UserScope, str(folder))
    monkeypatch.setattr(type(get_settings()), "save", lambda *_, **__: None)
    return folder / "napari-wlpgsr" / "widget.ini"


@pytest.fixture(scope="package")
def shared_viewer():
    """Holds the one real viewer, since opening one takes longer than most tests."""
    held = []
    yield held
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(type(get_settings()), "save", lambda *_, **__: None)
        for viewer in held:
            viewer.close()


@pytest.fixture
def viewer(qtbot, shared_viewer):
    if not shared_viewer:
        shared_viewer.append(napari.Viewer())
        shared_viewer[0].window.resize(900, 520)  # Without a GPU, each pixel costs time.
    (opened,) = shared_viewer
    yield opened
    for docked in list(opened.window.dock_widgets.values()):
        native = getattr(docked, "native", docked)
        opened.window.remove_dock_widget(native)
        for event in ("inserted", "removed", "reordered", "renamed"):
            getattr(opened.layers.events, event).disconnect(docked.reset_choices)
        native.deleteLater()
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    opened.layers.clear()
    wait(qtbot, work_has_stopped)


@pytest.fixture
def widget(viewer):
    made = open_widget(viewer)
    made.preset.value = "fast"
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
