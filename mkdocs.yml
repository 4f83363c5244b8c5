site_name: gpu-bm3d
site_description: Fast BM3D image denoising on NVIDIA GPUs and on CPUs
hooks: [docs/site/hooks.py]
exclude_docs: site/

theme:
  name: readthedocs
  highlightjs: false # which a page would load from another host

markdown_extensions:
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            extensions: [docs/site/docstrings.py]
            heading_level: 3
            members: false
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn

nav:
  - Start: index.md
  - Using it:
      - python.md
      - command-line.md
      - napari.md
      - troubleshooting.md
      - noise.md
      - stacks.md
      - measuring.md
      - gpu.md
      - from-bm3d.md
      - integrations.md
  - Reference:
      - api.md
      - formats.md
      - upgrading.md
  - How it works, and how well:
      - methods.md
      - estimator.md
      - performance.md
      - quality.md
      - kernels.md
      - architecture.md
