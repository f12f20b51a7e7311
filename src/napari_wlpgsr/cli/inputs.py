"""Goes through the inputs of a command that only measures."""

from collections.abc import Callable

from napari_wlpgsr.batch.input_file import InputFile
from napari_wlpgsr.batch.parts import Part
from napari_wlpgsr.io.errors import EXPECTED_ERRORS

from .messages import say


def for_each_part(files: list[InputFile], work: Callable[[InputFile, Part], None]) -> bool:
    """Say what is wrong with each bad file, go on, and return whether all were good."""
    for file in files:
        try:
            for part in file.parts:
                work(file, part)
        except EXPECTED_ERRORS as error:
            file.problem = error
        finally:
            file.close()
        if file.problem:
            say(f"Error: {file.report()}", err=True)
    return not any(file.problem for file in files)
