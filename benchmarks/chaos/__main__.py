import argparse
import sys

from benchmarks.chaos.run import run_chaos
from schemas.catalogue import CATALOGUE


def main() -> None:
    parser = argparse.ArgumentParser(description="Run every analysis's example through faults.")
    parser.add_argument("--jobs", type=int, default=1_000)
    parser.add_argument("--faults", type=int, default=60)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=1_800, help="give up after this long")
    mix = [(kind, analysis.example) for kind, analysis in CATALOGUE.items()]
    tally = run_chaos(mix, **vars(parser.parse_args()))
    print(f"faults: {tally.faults.total()} {dict(sorted(tally.faults.items()))}")
    print(f"jobs accepted: {tally.accepted}, recorded: {tally.recorded}, endings: {tally.endings}")
    print(f"equal to the undisturbed run: {tally.matching}")
    print(f"jobs by attempts: {dict(sorted(tally.attempts.items()))}")
    print(f"calls repeated after a 503 or a broken connection: {tally.retried_calls}")
    sys.exit(0 if tally.is_sound else 1)


main()
