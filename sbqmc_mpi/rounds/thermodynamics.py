"""Runs a campaign's points with their paths, round by round. All those of one task share each.

A round's goals are stored before it begins, and follow from the sweeps of the round before. So the
bits do not depend on where a run was stopped.
"""

import logging
from collections import defaultdict
from dataclasses import replace
from math import ceil, inf, isinf
from typing import Any

import numpy as np

from sbqmc_mpi.campaign.ladders import Ladder
from sbqmc_mpi.campaign.loading import Campaign
from sbqmc_mpi.campaign.paths import PathPlan, paths_of
from sbqmc_mpi.campaign.points import FIRST_SWEEPS, Point, as_begun
from sbqmc_mpi.campaign.stopping import Stop
from sbqmc_mpi.checks.advice import ChainDoubt
from sbqmc_mpi.physics.parameters import PATH
from sbqmc_mpi.rounds import allotment
from sbqmc_mpi.running.driver import Resources
from sbqmc_mpi.running.listed_points import ListedPoints
from sbqmc_mpi.running.programmes import LEAST_LATER, UNKNOWN_ROUNDS
from sbqmc_mpi.stats.paths import BetaPath, NodeEnergy, PathNodes
from sbqmc_mpi.stats.records import Record, chain_key, describe
from sbqmc_mpi.storage.checkpoints import CheckpointWriter
from sbqmc_mpi.storage.folder import Folder
from sbqmc_mpi.storage.stored import Stored

log = logging.getLogger("sbqmc")
GROWTH = 8  # of a chain's sweeps in one round
FIRST_SHARE, LAST_REFINING, SPENT = 0.3, 0.7, 0.97  # of the seconds


class PointsWithPaths(ListedPoints):
    def __init__(self, campaign: Campaign, task: tuple[int, int], resources: Resources) -> None:
        super().__init__(campaign, task, resources)
        self._own = list(self.ladders)

    def begin(self, folder: Folder, stored: Stored) -> CheckpointWriter:
        keys = {point.key for ladder in self._own for point in ladder.points}
        points = (point for point in self.campaign.points if point.key in keys)
        plans = paths_of(points, stored.parameters.values())
        self._walks = [_PathWalk(plan, self.campaign.seed, folder, stored) for plan in plans]
        self.more_points = {node.key for walk in self._walks for node in walk.nodes.values()}
        return super().begin(folder, stored)

    def next_ladders(self) -> list[Ladder]:
        """The points come first, since their paths may have to match their sweeps."""
        if not (ladders := super().next_ladders()):
            self.later, ladders = 0.0, self._next_of_paths()
            on_paths = sum(walk.later * walk.seconds for walk in self._walks)
        else:
            on_paths = sum((1 + walk.later) * walk.seconds for walk in self._walks)
        self.later += on_paths / sum(ladder.seconds for ladder in ladders) if ladders else 0.0
        return ladders

    def _next_of_paths(self) -> list[Ladder]:
        while walks := [walk for walk in self._walks if not walk.has_ended]:
            if ladders := [
                each for each in self._raised() if not each.is_done(self.stored.tallies)
            ]:
                return ladders
            for walk in walks:
                walk.close_round()
        return []

    def advise(self, point: Point, doubt: ChainDoubt) -> None:
        """A doubt about a node is told as one about the points that its path leads to."""
        if PATH not in point.parameters:
            super().advise(point, doubt)

    def _raised(self) -> list[Ladder]:
        """Returns the nodes' ladders, and those of the points from which a path asks more."""
        goals = {key: stop for walk in self._walks for key, stop in walk.point_goals.items()}
        ladders, raised = [each for walk in self._walks for each in walk.ladders], {}
        for ladder in (each for each in self._own if any(p.key in goals for p in each.points)):
            if ladder.family not in raised:
                raised[ladder.family] = tuple(
                    replace(p, stops=(*p.stops, goals[p.key])) if p.key in goals else p
                    for p in ladder.points
                )
            ladders.append(replace(ladder, points=raised[ladder.family]))
        return ladders


class _PathWalk:
    """It takes one path through its rounds."""

    def __init__(self, plan: PathPlan, seed: int, folder: Folder, stored: Stored) -> None:
        self._plan, self._seed, self._folder, self._stored = plan, seed, folder, stored
        self.nodes: dict[float, Point] = {}
        note = stored.rounds.get(plan.key, {})
        first = plan.most_sweeps if isinf(plan.seconds) and not plan.has_precision else FIRST_SWEEPS
        numbers = plan.first_numbers
        self._goals = dict.fromkeys(numbers, int(min(first, plan.most_sweeps)))
        self._cap = None if isinf(plan.seconds) else FIRST_SHARE * plan.seconds / len(numbers)
        self._of_points: dict[str, int] = {}
        self.has_ended = False
        # The work that it expects after the present round, over that of its nodes up to there.
        self.later = LEAST_LATER if first == plan.most_sweeps else UNKNOWN_ROUNDS
        if note.get("seed") == seed and note["asked"] == plan.asked:
            self._goals |= dict(note["nodes"])
            self._cap, self._of_points = note["cap"], note["points"]
            self.has_ended = note["progress"] == 1
        elif note.get("seed") == seed:  # another request keeps the nodes that were added
            least = min(self._goals.values())
            self._goals = {number: least for number, _ in note["nodes"]} | self._goals
        self._make_nodes()
        self.has_ended &= all(each.is_done(stored.tallies) for each in self.ladders)

    def _make_nodes(self) -> None:
        plan = self._plan
        for number, sweeps in self._goals.items():
            stop = Stop(sweeps, self._cap, (), plan.replicas)
            if number not in self.nodes:
                node = plan.node(number, self._seed, stop)
                (self.nodes[number],) = as_begun([node], self._stored.parameters)
            self.nodes[number] = replace(self.nodes[number], stops=(stop,))

    @property
    def ladders(self) -> list[Ladder]:
        rungs = [
            (node,)
            for node in self.nodes.values()
            if not self.has_ended or not self._is_stored(node)
        ]
        return [Ladder(own, self._seed, n) for own in rungs for n in own[0].chain_numbers]

    @property
    def seconds(self) -> float:
        """Returns the nominal cost of its nodes, up to their present goals."""
        if self.has_ended:
            return 0.0
        chains = (Ladder((node,), self._seed, 0) for node in self.nodes.values())
        return self._plan.chains * sum(ladder.seconds for ladder in chains)

    def _is_stored(self, node: Point) -> bool:
        return all(key in self._stored.tallies for key in self._chains(node))

    @property
    def point_goals(self) -> dict[str, Stop]:
        goals = {}
        for point in (each for each in self._plan.points if each.key in self._of_points):
            seconds = None if isinf(point.own_seconds) else point.own_seconds
            goals[point.key] = Stop(self._of_points[point.key], seconds, (), point.replicas)
        return goals

    def _chains(self, point: Point) -> list[str]:
        return [chain_key(point.key, self._seed, replica) for replica in point.chain_numbers]

    def _records(self, point: Point) -> list[Record]:
        return self._stored.take(self._chains(point))

    def close_round(self) -> None:
        """Ends, or sets the goals of the next round."""
        plan, records = self._plan, {n: self._records(node) for n, node in self.nodes.items()}
        nodes = PathNodes(record for own in records.values() for record in own)
        ends = [(point, nodes.path_to(self._records(point))) for point in plan.points]
        paths = [(point, path) for point, path in ends if path]
        done = {number: min(each.sweeps for each in own) for number, own in records.items()}
        spent = nodes.seconds(plan.name) / plan.chains

        new = allotment.missing_numbers([path for _, path in paths], [*done])
        new = new if spent < LAST_REFINING * plan.seconds else []
        goals, of_points = self._wanted(paths, done)
        is_last = isinf(plan.seconds) or (spent > plan.seconds / GROWTH and not new)
        if spent >= SPENT * plan.seconds:
            goals = dict(done)
        elif not isinf(plan.seconds):
            until = plan.seconds if is_last else min(2 * spent, LAST_REFINING * plan.seconds)
            affordable = self._affordable(paths, records, done, until - spent)
            goals = {n: min(goals[n], affordable[n]) for n in goals}
        # A goal that has grown as fast as it may is far from the end, as is a round that refines.
        is_far = any(goals[n] >= GROWTH * done[n] for n in done) or not is_last
        self.later = UNKNOWN_ROUNDS if is_far else LEAST_LATER
        grows = any(goals[n] > done[n] for n in done) or of_points
        self.has_ended = not (new or grows)
        self._goals = {n: int(max(goals[n], done[n])) for n in done}
        for number in new:
            beside = self._goals[min(done, key=lambda n: abs(n - number))]
            half = max(beside // 2, min(beside, FIRST_SWEEPS))
            self._goals[number] = beside if beside == plan.most_sweeps else half
        self._cap, self._of_points = None, of_points
        self._make_nodes()
        self._save(spent)
        for point, path in ends if self.has_ended else ():
            _warn_of(point, path, plan)

    def _wanted(
        self, paths: list[tuple[Point, BetaPath]], done: dict[float, int]
    ) -> tuple[dict[float, float], dict[str, int]]:
        """Returns the sweeps that the precision asks of the nodes, and of the points."""
        plan, of_points = self._plan, dict[str, int]()
        wanted: dict[float, float] = dict.fromkeys(done, 0.0 if plan.has_precision else inf)
        for point, path in paths:
            numbers = [self._number_of(node) for node in path.nodes[:-1]]
            own = min(each.sweeps for each in path.nodes[-1].records)
            on_path = [*(self.nodes[number] for number in numbers), point]
            costs = np.array([each.sampler.sweep_seconds for each in on_path])
            needs = [
                allotment.sweeps_for(path, *each, costs) for each in plan.targets(point).items()
            ]
            if not needs:  # then the path gets as many sweeps as the point has needed
                needs = [[own] * len(costs)]
            for *on_the_way, at_the_end in filter(None, needs):
                for number, sweeps in zip(numbers, on_the_way, strict=True):
                    wanted[number] = max(wanted[number], min(sweeps, GROWTH * done[number]))
                goal = int(min(at_the_end, GROWTH * own, plan.most_sweeps))
                if goal > own and not self._is_out_of_time(point, path):
                    of_points[point.key] = max(of_points.get(point.key, 0), goal)
        of_nodes = {number: min(sweeps, plan.most_sweeps) for number, sweeps in wanted.items()}
        return of_nodes, of_points

    def _is_out_of_time(self, point: Point, path: BetaPath) -> bool:
        return any(record.cpu_seconds >= point.own_seconds for record in path.nodes[-1].records)

    def _number_of(self, node: NodeEnergy) -> float:
        return next(n for n, own in self.nodes.items() if own.key == node.records[0].point)

    def _affordable(
        self,
        paths: list[tuple[Point, BetaPath]],
        records: dict[float, list[Record]],
        done: dict[float, int],
        seconds: float,
    ) -> dict[float, float]:
        """Shares so many more seconds out, for the least error of ln Z."""
        squares: dict[float, float] = defaultdict(float)
        for _, path in paths:
            own = path.beta * allotment.amplitudes(path, "free_energy")
            for node, amplitude in zip(path.nodes[:-1], own, strict=False):
                squares[self._number_of(node)] += amplitude**2
        paces = np.array([_pace(records[number]) for number in done])
        weights = np.sqrt([squares[number] for number in done] / paces)
        if not weights.any() or seconds <= 0:
            return dict(done)
        sweeps = np.array([*done.values()])
        goals = allotment.within_seconds(weights, sweeps, paces, seconds + sweeps @ paces)
        return dict(zip(done, np.floor(goals), strict=True))

    def _save(self, spent: float) -> None:
        plan = self._plan
        note: dict[str, Any] = {
            "seed": self._seed,
            "asked": plan.asked,
            "nodes": [*self._goals.items()],
        }
        progress = (
            1.0 if self.has_ended else float(np.clip(spent / plan.seconds, FIRST_SHARE, 0.99))
        )
        self._folder.save_round(
            plan.key, note | {"cap": self._cap, "points": self._of_points, "progress": progress}
        )


def _pace(records: list[Record]) -> float:
    """Returns the seconds of a sweep, which are never 0."""
    return float(np.mean([each.cpu_seconds / each.sweeps for each in records])) + 1e-9


def _warn_of(point: Point, path: BetaPath | None, plan: PathPlan) -> None:
    name = describe(point.parameters)
    if path is None:
        log.warning("%s: has no free_energy, since its path does not start hot enough.", name)
        return
    if path.doubt:
        log.warning("%s: %s.", name, path.warning)
    for observable, precision in plan.targets(point).items() if point.disorder else ():
        found = path.estimates[observable]
        if found.error > precision * abs(found.mean) > 0:
            samples = ceil(1.1 * point.replicas * (found.error / precision / found.mean) ** 2)
            advice = f"needs more samples, not more sweeps: about samples = {samples}"
            log.warning("%s: the average of %s %s.", name, observable, advice)
