"""The only place where the library names the extras. Nothing is loaded until it is used."""

import pkgutil
from typing import Any

OFFERED = {
    "names": {  # attributes of the package `bsplan`
        "read_map": "bsplan_extras.io:read_map",
        "Roofs": "bsplan_extras.maps.roofs:Roofs",
        "Sectors": "bsplan_extras.antennas:Sectors",
        "SionnaSimulator": "bsplan_extras.sionna.simulator:SionnaSimulator",
    },
    "methods": {
        "reuse": "bsplan_extras.reuse:Reuse",
        "recombined": "bsplan_extras.reuse:Recombined",
    },
    "objectives": {
        "best_server": "bsplan_extras.objectives:BestServer",
        "proportional_fair": "bsplan_extras.objectives:ProportionalFair",
        "coverage": "bsplan_extras.objectives:Coverage",
        "shared_rate": "bsplan_extras.objectives:SharedRate",
        "signal_coverage": "bsplan_extras.objectives:SignalCoverage",
    },
    "commands": {  # each adds subcommands to the `bsplan` command
        "planner": "bsplan_extras.planner.commands:add_commands",
        "replication": "bsplan_extras.replication.commands:add_commands",
    },
    "engines": {"fast": "bsplan_extras.fast:Fast"},
    "parts": {  # what a study or a sweep calls when it is asked for more than the paper needs
        "add_measurements": "bsplan_extras.study.measured:add_measurements",
        "old_entry": "bsplan_extras.study.old_folders:upgraded_entry",
        "old_state": "bsplan_extras.study.old_folders:upgraded_state",
        "on_dask": "bsplan_extras.parallel.cluster:on_dask",
        "side_by_side": "bsplan_extras.parallel.running:side_by_side",
    },
}

# Where an earlier release had a module -> where it is now.
ALIASES = {
    "bsplan._checks": "bsplan.checks",
    "bsplan._compiled": "bsplan.jit",
    "bsplan._files": "bsplan.storage",
    "bsplan._random": "bsplan.seeds",
    "bsplan.bo.fast": "bsplan_extras.fast",
    "bsplan.experiment.claims": "bsplan_extras.replication.claims",
    "bsplan.experiment.commands": "bsplan_extras.replication.commands",
    "bsplan.experiment.readings": "bsplan_extras.replication.readings",
    "bsplan.experiment.reproduce": "bsplan_extras.replication.reproduce",
    "bsplan.experiment.verify": "bsplan_extras.replication.verify",
    "bsplan.methods.reuse": "bsplan_extras.reuse",
    "bsplan.planning.invalid": "bsplan_extras.planner.places",
    "bsplan.planning": "bsplan_extras.planner",
    "bsplan.plots.city": "bsplan_extras.sionna.plots",
    "bsplan.plots.curves": "bsplan_extras.illustrations.curves",
    "bsplan.plots.gp": "bsplan_extras.illustrations.gp",
    "bsplan.plots.maps": "bsplan_extras.illustrations.maps",
    "bsplan.plots.report": "bsplan_extras.planner.plots",
    "bsplan.plots.reuse": "bsplan_extras.reuse.plots",
    "bsplan.plots.sensitivity": "bsplan_extras.replication.plots",
    "bsplan.simulators._backend": "bsplan_extras.sionna._backend",
    "bsplan.simulators.mapfiles": "bsplan_extras.files",
    "bsplan.simulators.sionna": "bsplan_extras.sionna.simulator",
    "bsplan.study.parallel": "bsplan_extras.parallel.workers",
    "bsplan.study.store": "bsplan.study.folder",
}


def part(name: str) -> Any:
    """The function that `OFFERED["parts"]` lists under `name`."""
    return pkgutil.resolve_name(OFFERED["parts"][name])
