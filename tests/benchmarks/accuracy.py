"""Do the stated errors hold? Run as: python tests/benchmarks/accuracy.py [--nets N] [--seeds N]"""

import argparse
import collections
import statistics
import sys
import time
from pathlib import Path

import spn

TESTS = Path(__file__).parent.parent
sys.path.insert(0, str(TESTS))

from random_nets import component_net, excess_over_noise  # noqa: E402


def stated_errors(nets):
    """Each random net solved with default settings, against a long simulation with another seed."""
    ratios, methods, errors, noises, seconds = [], collections.Counter(), [], [], []
    for seed in range(nets):
        start = time.perf_counter()
        solved = spn.loads(component_net(seed)).solve()
        seconds.append(time.perf_counter() - start)
        reference = spn.loads(component_net(seed), limits=spn.Limits(firings=80_000_000))
        simulated = reference.simulate(seed=1 + seed, tolerance=2e-4).figures()
        for name, part in (("unavailability", solved.steady), ("mttf", solved.hazard)):
            found = solved.figures()[name]
            ratios.append(excess_over_noise(found, simulated[name]))
            methods[part.method] += 1
            errors.append((found[1] or 0) / found[0])
            noises.append(simulated[name][1] / found[0])
            print(f"net {seed} {name}: {part.method} {found}, simulated {simulated[name]}", file=sys.stderr)
    print(f"{nets} nets, {len(ratios)} figures: {dict(methods)}")
    print(f"Difference within the stated error plus the simulation's 95% half-width: {sum(r <= 1 for r, _ in ratios)}")
    print(f"Largest difference beyond 3 standard errors, in stated errors: {max(r for _, r in ratios):.2f}")
    print(f"Stated relative error: median {statistics.median(errors):.1e}, largest {max(errors):.1e}")
    print(f"The simulation's relative half-width: median {statistics.median(noises):.1e}")
    print(f"Seconds to solve: median {statistics.median(seconds):.1f}, longest {max(seconds):.1f}")


def coverage(seeds):
    """How often the simulator's interval holds the exact answer."""
    print("\n| model | figure | intervals that cover |\n| --- | --- | --- |")
    for name, tolerance in (("pair_det", 0.01), ("common_cause", 0.02), ("staggered", 0.02), ("two_fates", 0.05)):
        model = spn.load(TESTS / "models" / f"{name}.spn")
        exact, runs = (
            model.solve().figures(),
            [model.simulate(seed=s, tolerance=tolerance).figures() for s in range(seeds)],
        )
        for figure in ("unavailability", "mttf", "asymptotic"):
            given = [run[figure] for run in runs if run[figure][0] is not None]
            hits = sum(abs(value - exact[figure][0]) <= error for value, error in given)
            print(f"| {name} | {figure} | {hits} of {len(given)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nets", type=int, default=48)
    parser.add_argument("--seeds", type=int, default=200)
    arguments = parser.parse_args()
    if arguments.seeds:
        coverage(arguments.seeds)
    if arguments.nets:
        stated_errors(arguments.nets)
