"""The collection of real searches: `make` runs them and stores their points, and `refit` judges
the analysis on those. Give names of models to take only these."""

import argparse
import json
import logging
import os
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):  # before NumPy loads
    os.environ.setdefault(variable, "1")

import numpy as np  # noqa: E402
import pytest  # noqa: E402
from counted_work import count_work_as_time  # noqa: E402
from known_transitions import JUDGING, MODELS, TUNING  # noqa: E402

import sbqmc_mpi as sbqmc  # noqa: E402
from sbqmc_mpi.critical.analysis import analyse_scaling  # noqa: E402
from sbqmc_mpi.critical.data.families import Rule  # noqa: E402
from sbqmc_mpi.critical.data.noise import Datum  # noqa: E402
from sbqmc_mpi.critical.data.scaling import scale  # noqa: E402
from sbqmc_mpi.critical.data.sources import Choice, from_results  # noqa: E402
from sbqmc_mpi.stats.records import varying  # noqa: E402

STORED = Path(__file__).parent / "data" / "collection"
SEEDS = (101, 102, 103, 104, 105)
QUANTITIES = ("alpha_c", "inverse_nu", "z", "eta")
MISS = 3.3  # total errors
OF_A_VALUE = ("mean", "error", "bias", "tau_int", "reliable")


def run_search(name, seed):
    start = time.process_time()
    with TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        count_work_as_time(patch)
        sbqmc.run(MODELS[name].search(seed), folder)
        stored = as_stored(folder)
    return {"seed": seed, "cpu_seconds": round(time.process_time() - start, 1)} | stored


def as_stored(folder):
    """Returns the means and covariances of a search's points, as JSON holds them."""
    (scaling,) = from_results(sbqmc.results(folder), Choice(), {})
    points = [datum.parameters for datum in scaling.data]
    own = varying(points)
    return {
        "observable": scaling.observable,
        "coupling": scaling.coupling,
        "rule": scaling.rule,
        "model": {key: value for key, value in points[0].items() if key not in own},
        "points": [_stored(datum, scaling.observable, own) for datum in scaling.data],
    }


def _stored(datum, observable, own):
    def brief(value, digits):
        return value if isinstance(value, bool) else float(f"{value:.{digits}g}")

    mixing = datum.parts[0]
    return {
        "at": {key: datum.parameters[key] for key in own},
        "sweeps": datum.sweeps,
        "values": {
            name: [brief(getattr(each, key), 9 if key == "mean" else 4) for key in OF_A_VALUE]
            for name, each in {observable: datum, **datum.others}.items()
        },
        "correlations": (mixing @ mixing.T)[np.tril_indices(len(mixing), -1)].round(7).tolist(),
    }


def _datum(point, model):
    parameters = model | point["at"]
    data = [dict(zip(OF_A_VALUE, each, strict=True)) for each in point["values"].values()]
    lower = np.eye(len(data)) / 2
    lower[np.tril_indices(len(data), -1)] = point["correlations"]
    others = dict(zip(point["values"], (Datum(parameters, **each) for each in data), strict=True))
    del others[next(iter(others))]
    joint = {"others": others, "sweeps": point["sweeps"], "correlation": lower + lower.T}
    return Datum(parameters, **data[0], **joint)


def refit(search):
    data = [_datum(point, search["model"]) for point in search["points"]]
    rule = search["rule"] and Rule(*search["rule"])
    return analyse_scaling(scale(data, search["observable"], search["coupling"], None, rule))


def stored_searches(name, folder=STORED):
    return json.loads((folder / f"{name}.json").read_text())


def judged(name, search):
    """A result with a warning counts like any other. A value from theory has no pull."""
    known, found = MODELS[name], refit(search)
    pulls, is_wrong = {}, found.transition not in (None, known.kind)
    is_wrong |= known.kind is None and found.alpha_c is not None
    for quantity, (value, error) in known.values.items():
        if (own := getattr(found, quantity)) and own.total:
            pulls[quantity] = (own.mean - value) / np.hypot(own.total, error)
        elif own:
            is_wrong |= not np.isclose(own.mean, value)
    return {
        "name": name,
        "seed": search["seed"],
        "pulls": pulls,
        "is_wrong": bool(is_wrong or any(abs(pull) > MISS for pull in pulls.values())),
        "is_found": bool(found.alpha_c and found.transition == known.kind),
        "text": f"{found.transition}: {found}",
    }


def report(title, verdicts):
    transitions = [each for each in verdicts if MODELS[each["name"]].kind]
    wrong, found = (sum(each[key] for each in verdicts) for key in ("is_wrong", "is_found"))
    print(f"\n{title}: {wrong} of {len(verdicts)} are wrong.", end=" ")
    print(f"{found} of {len(transitions)} transitions get their kind and a place.")
    for quantity in QUANTITIES:
        if pulls := [each["pulls"][quantity] for each in verdicts if quantity in each["pulls"]]:
            mean, rms = np.mean(pulls), np.sqrt(np.mean(np.square(pulls)))
            print(f"{quantity:>12}: {len(pulls):3} pulls, mean {mean:5.2f}, rms {rms:.2f}")


def make_all(pool, names, seeds, folder):
    folder.mkdir(parents=True, exist_ok=True)
    running = {name: [pool.submit(run_search, name, seed) for seed in seeds] for name in names}
    for name, futures in running.items():
        searches = [each.result() for each in futures]
        lines = ",\n".join(json.dumps(each, separators=(",", ":")) for each in searches)
        (folder / f"{name}.json").write_text(f"[\n{lines}\n]\n")
        print(f"{name}: {sum(each['cpu_seconds'] for each in searches):.0f} s", flush=True)


def refit_all(pool, names, folder, show_all):
    cases = [(name, search) for name in names for search in stored_searches(name, folder)]
    verdicts = list(pool.map(judged, *zip(*cases, strict=True)))
    for each in verdicts:
        if show_all or each["is_wrong"]:
            pulls = ", ".join(f"{name} {pull:+.1f}" for name, pull in each["pulls"].items())
            mark = "WRONG " * each["is_wrong"]
            print(f"{mark}{each['name']}, seed {each['seed']} [{pulls}] {each['text']}")
    for title, models in {"Tuning": TUNING, "Judging": JUDGING, "All": MODELS}.items():
        if own := [each for each in verdicts if each["name"] in models]:
            report(title, own)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["make", "refit"])
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seeds", type=int, nargs="+", default=SEEDS, help="for make")
    parser.add_argument("--folder", type=Path, default=STORED)
    parser.add_argument("--cores", type=int)
    parser.add_argument("--all", action="store_true", help="show every result of a refit")
    asked = parser.parse_args()
    with ProcessPoolExecutor(asked.cores, initializer=logging.disable) as pool:
        if asked.action == "make":
            make_all(pool, asked.names or MODELS, asked.seeds, asked.folder)
        else:
            refit_all(pool, asked.names or MODELS, asked.folder, asked.all)


if __name__ == "__main__":
    main()
