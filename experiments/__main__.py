"""Run the worked examples: print their tables and draw their figures."""

import argparse
from pathlib import Path

from experiments import a_theta, b_three_schemes, c_stability, d_boundary, e_smile
from experiments.report import Report

EXAMPLES = {"A": a_theta, "B": b_three_schemes, "C": c_stability, "D": d_boundary, "E": e_smile}


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/experiments", description=__doc__)
    parser.add_argument("names", nargs="*", type=str.upper, metavar="A-E", help="default: all")
    parser.add_argument("--small", action="store_true", help="use few and coarse grids")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path(__file__).parent / "figures",
        metavar="FOLDER",
        help="where the figures go (default: experiments/figures)",
    )
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in EXAMPLES]:
        parser.error(f"there is no example {unknown[0]}: choose from {', '.join(EXAMPLES)}")
    try:
        arguments.output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot make the folder {arguments.output}: {error.strerror}")
    for name in arguments.names or EXAMPLES:
        print(f"## {EXAMPLES[name].__doc__}\n")
        EXAMPLES[name].run(Report(arguments.output), arguments.small)


if __name__ == "__main__":
    main()
