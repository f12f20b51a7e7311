name: napari-wlpgsr
display_name: WLPGSR Denoiser
visibility: public
categories: ["Image Processing", "IO"]
contributions:
  commands:
    - id: napari-wlpgsr.widget
      title: Denoise (WLPGSR)
      python_name: napari_wlpgsr.plugin.widgets.denoise:DenoiseWidget
    - id: napari-wlpgsr.batch
      title: Denoise a folder (WLPGSR)
      python_name: napari_wlpgsr.plugin.widgets.folder:FolderWidget
    - id: napari-wlpgsr.simulated_cells
      title: Open simulated fluorescent cells
      python_name: napari_wlpgsr.plugin.sample_data:simulated_cells
    - id: napari-wlpgsr.read
      title: Open a microscopy image file
      python_name: napari_wlpgsr.plugin.reader:get_reader
    - id: napari-wlpgsr.write_ome_tiff
      title: Save as OME-TIFF
      python_name: napari_wlpgsr.plugin.writer:write_ome_tiff
    - id: napari-wlpgsr.write_ome_zarr
      title: Save as OME-Zarr
      python_name: napari_wlpgsr.plugin.writer:write_ome_zarr
    - id: napari-wlpgsr.write_imagej
      title: Save as ImageJ TIFF
      python_name: napari_wlpgsr.plugin.writer:write_imagej
    - id: napari-wlpgsr.write_mrc
      title: Save as MRC
      python_name: napari_wlpgsr.plugin.writer:write_mrc
  readers:
    - command: napari-wlpgsr.read
      accepts_directories: true
      filename_patterns: [
        "*.tif", "*.tiff", "*.btf", "*.tf2", "*.tf8", "*.lsm", "*.stk", "*.qptiff", "*.svs",
        "*.ndpi", "*.scn", "*.flex", "*.companion.ome", "*.zarr", "*.nd2", "*.czi", "*.lif",
        "*.lof", "*.mrc", "*.mrcs", "*.map", "*.rec", "*.st", "*.ali", "*.preali", "*.ccp4",
        "*.h5", "*.hdf5", "*.hdf", "*.he5", "*.nwb", "*.nxs", "*.mat", "*.ims", "*.zip", "*.ozx",
        "*.zarr/*", "*.zarr[?]*",
      ]
  writers:
    - command: napari-wlpgsr.write_ome_tiff
      display_name: OME-TIFF
      layer_types: ["image+"]
      filename_extensions: [".ome.tif", ".ome.tiff"]
    - command: napari-wlpgsr.write_ome_zarr
      display_name: OME-Zarr
      layer_types: ["image+"]
      filename_extensions: [".ome.zarr", ".zarr"]
    - command: napari-wlpgsr.write_imagej
      display_name: ImageJ TIFF
      layer_types: ["image+"]
      filename_extensions: [".tif", ".tiff"]
    - command: napari-wlpgsr.write_mrc
      display_name: MRC
      layer_types: ["image+"]
      filename_extensions: [".mrc", ".mrcs"]
  widgets:
    - command: napari-wlpgsr.widget
      display_name: Denoise
    - command: napari-wlpgsr.batch
      display_name: Denoise a folder
  menus:
    napari/layers/filter:
      - command: napari-wlpgsr.widget
    napari/file/io_utilities:
      - command: napari-wlpgsr.batch
  sample_data:
    - command: napari-wlpgsr.simulated_cells
      key: simulated_cells
      display_name: Simulated cells with shot noise
