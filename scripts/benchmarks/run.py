"""Run every benchmark, or those named, and print the table of docs/results.md."""

import sys
from importlib import import_module
from pathlib import Path


def main(names: list[str]) -> None:
    available = sorted(
        p.stem.removeprefix("bench_") for p in Path(__file__).parent.glob("bench_*.py")
    )
    if unknown := set(names) - set(available):
        sys.exit(f"There is no benchmark {', '.join(unknown)}. Choose from {', '.join(available)}.")
    print("| job | flextorch | peer | result |\n|---|---|---|---|")
    for name in names or available:
        for row in import_module(f"bench_{name}").run():
            print(f"| {row.job} | {row.ours} | {row.peer} | {row.result} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
