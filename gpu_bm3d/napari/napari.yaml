name: gpu-bm3d
display_name: BM3D
categories: ["Image Processing"]
contributions:
  commands:
    - id: gpu-bm3d.denoise
      title: Denoise with BM3D
      python_name: gpu_bm3d.napari.widget:DenoiseWidget
  widgets:
    - command: gpu-bm3d.denoise
      display_name: Denoise
  menus:
    napari/layers/filter:
      - command: gpu-bm3d.denoise
