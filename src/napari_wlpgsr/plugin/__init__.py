"""The napari plugin: layers in and out, the widget and the sample data."""
