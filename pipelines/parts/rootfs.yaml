# Builds a row on a root file system of its own, if the row, its spec or `--set rootfs` names one, in that order.
dataset:
  columns: {system_packages: list}
tables:
  spec:
    defaults: {rootfs: "", system_packages: []}
let:
  rootfs: >-
    ${{ let.own_image if let.from_image else row.rootfs | default(spec.rootfs, true) | default(vars.rootfs, true) }}
  own_system_packages: ${{ spec.system_packages + row.system_packages | default([], true) }}
  tools: ${{ spec.tools | default([]) + let.language.tools | default([]) }}

steps:
  fetch-image:
    if: let.rootfs != ''
    with: {image: "${{ let.rootfs }}"}
  install-system: # what all rows on this image share
    if: let.rootfs != ''
    needs: fetch-image
    cost: 30
    with:
      packages: ${{ vars.system_packages }}
      programs: ${{ let.system_programs }}
      locales: ${{ vars.locales }}
  install-system/spec: # what the row or its spec adds
    if: let.rootfs != '' and (let.own_system_packages != [] or let.tools != [])
    needs: install-system
    with: {packages: "${{ let.own_system_packages }}", programs: "${{ let.tools }}"}
  create-venv:
    needs: [select-conda, install-system/spec]
