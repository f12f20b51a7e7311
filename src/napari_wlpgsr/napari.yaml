name: napari-wlpgsr
display_name: WLPGSR Denoiser
visibility: public
categories: ["Image Processing"]
contributions:
  commands:
    - id: napari-wlpgsr.widget
      title: Denoise (WLPGSR)
      python_name: napari_wlpgsr.plugin.widget:DenoiseWidget
    - id: napari-wlpgsr.batch
      title: Denoise a folder (WLPGSR)
      python_name: napari_wlpgsr.plugin.batch_widget:BatchWidget
    - id: napari-wlpgsr.simulated_cells
      title: Open simulated fluorescent cells
      python_name: napari_wlpgsr.plugin.sample_data:simulated_cells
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
