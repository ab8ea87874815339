# From this folder: conda env create -f environment.yml
# pip takes the packages from pyproject.toml, so this installs what `make` does.
name: tdprop-edu
channels:
  - conda-forge
dependencies:
  - python=3.12
  - pip
  - pip:
      - -e .[dev]
