"""`bsplan reproduce`, `bsplan reproduce-botorch` and `bsplan verify`."""

import argparse
from pathlib import Path

from bsplan import checks


def add_commands(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    reproduce = commands.add_parser(
        "reproduce",
        help="rerun the paper's experiments and draw its figures",
        description="Rerun the paper. A run that was stopped goes on from its finished trials.",
    )
    reproduce.add_argument(
        "--profile",
        choices=("quick", "paper"),
        default="quick",
        help="quick (the default) has few trials and errors; paper has them all",
    )
    reproduce.add_argument(
        "--out", type=Path, metavar="DIR", help="default: results for paper, else a folder in it"
    )
    reproduce.add_argument(
        "--stations", type=int, nargs="+", metavar="N", help="your own station counts, for 7 19"
    )
    reproduce.add_argument(
        "--errors-db", type=float, nargs="+", metavar="DB", help="your own sizes of error"
    )
    reproduce.add_argument("--trials", type=int, help="your own number of trials")
    reproduce.add_argument(
        "--reading", metavar="NAME", help="another way to read the paper, such as post_hoc"
    )
    reproduce.add_argument(
        "--engine",
        choices=("fast", "botorch"),
        default="fast",
        help="for both loops of BO: fast (the default) is our compiled version of botorch's model",
    )
    reproduce.set_defaults(run=_reproduce)

    on_botorch = commands.add_parser(
        "reproduce-botorch",
        help="make the stored trials of Fig. 3 from BoTorch alone",
        description="Run Fig. 3 with both loops on BoTorch, which takes hours: 100 trials of each "
        "single-loop method, and then nested BO. A run that was stopped goes on from its tables.",
    )
    on_botorch.add_argument(
        "--out",
        type=Path,
        default=Path("results/botorch"),
        metavar="DIR",
        help="default: %(default)s",
    )
    on_botorch.add_argument(
        "--nested-trials", type=int, metavar="N", help="per number of stations (default: 16)"
    )
    on_botorch.set_defaults(run=_reproduce_botorch)

    verify = commands.add_parser(
        "verify",
        help="check stored trials against this code",
        description="Check that the tables are whole, score every stored design again, and rerun a "
        "sample of trials. "
        "Exits with 1 if they disagree.",
    )
    verify.add_argument(
        "--results",
        type=Path,
        default=Path("results/paper"),
        metavar="DIR",
        help="the folder of trials (default: %(default)s)",
    )
    verify.add_argument(
        "--sample", type=int, default=3, help="trials to rerun per curve and setting (default: 3)"
    )
    verify.add_argument("--seed", type=int, default=0, help="chooses the sample (default: 0)")
    verify.set_defaults(run=_verify)

    for each in (reproduce, on_botorch):
        each.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    for each in (reproduce, on_botorch, verify):
        each.add_argument("--workers", type=int, help="local processes (default: all cores)")


def _reproduce(arguments: argparse.Namespace) -> None:
    from bsplan_extras.replication.reproduce import reproduce

    _check_counts(arguments, "workers", "trials")
    for n_tx in arguments.stations or ():
        checks.integer("--stations", n_tx, 1)
    for error_db in arguments.errors_db or ():
        checks.number("--errors-db", error_db, at_least=0)
    is_own_grid = arguments.stations or arguments.errors_db or arguments.trials
    folder = "local" if is_own_grid else {"paper": "", "quick": "quick"}[arguments.profile]
    if arguments.engine != "fast":  # never among the stored results, which are the other engine's
        folder = f"local/{arguments.engine}_{'custom' if is_own_grid else arguments.profile}"
    reproduce(
        arguments.profile,
        arguments.out or Path("results", folder, arguments.reading or ""),
        arguments.workers,
        arguments.scheduler,
        station_counts=arguments.stations,
        errors_db=arguments.errors_db,
        n_trials=arguments.trials,
        reading=arguments.reading,
        engine=arguments.engine,
    )


def _reproduce_botorch(arguments: argparse.Namespace) -> None:
    from bsplan_extras.replication.on_botorch import make

    _check_counts(arguments, "workers", "nested_trials")
    make(arguments.out, arguments.nested_trials, arguments.workers, arguments.scheduler)
    print(f"The tables in {arguments.out} are complete.")


def _check_counts(arguments: argparse.Namespace, *names: str) -> None:
    for name in names:
        if vars(arguments)[name] is not None:
            checks.integer(f"--{name.replace('_', '-')}", vars(arguments)[name], 1)


def _verify(arguments: argparse.Namespace) -> int:
    from bsplan_extras.replication.verify import verify

    _check_counts(arguments, "workers", "sample")
    seed = checks.integer("--seed", arguments.seed)
    findings = verify(arguments.results, arguments.sample, seed, arguments.workers)
    for check in findings:
        print("NOTE  " if check.is_note else "ok    " if check.passed else "FAILED", check.text)
    if all(check.passed for check in findings):
        if any(check.is_note for check in findings):
            print("The stored results agree with this code, as far as the notes above allow.")
        else:
            print("The stored results agree with this code, and their records are this code's.")
        return 0
    print("The data or the model was altered. Restore it, or run `bsplan reproduce` again.")
    return 1
