"""Planning from the command line: a plan.toml, its tables, and the files that a study gives.

`commands` joins three groups of modules:

- `plan` reads a plan. `sections` has its keys, `frame` its metres, and `tables` opens its tables.
  For `stations`, `sites` makes a table's rows into masts, and `cell_table` gives those their cells.
- `exchange` finds the files that answer requests, and `in_hand` those of earlier work. `map_checks`
  reads both and looks for the signs in `wrong_maps`. `drive_test` reads measurements.
- `exports` writes the report of an `answer`, whose rows are a `design_table`, through `page`,
  `plots` and `gis`. `report_folder` puts it in place, and `freshness` marks it once it is outdated.
"""
