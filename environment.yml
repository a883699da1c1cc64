# conda env create -f environment.yml. The versions are those of constraints.txt.
name: bsplan
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - --constraint constraints.txt
      - --editable .[lab,test]
