"""Branch and bound with a price on energy, for a flight and for a bound on every flight.

Each step takes the region with the highest bound, sweeps it at one price, drops its worst cells and
quarters its best. Under a battery the price follows the subgradient. Where the best paths at two
prices are far apart and on both sides of the battery, no price suits both, so the region is cut.
"""

import heapq
import math
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from planners.optimum.bounds.confinement import supports_of
from planners.optimum.bounds.priced_relaxation import PricedPath, PricedRelaxation, Pricing
from planners.optimum.bounds.regions import Region, Regions, is_empty
from planners.optimum.bounds.stage_quadtrees import CELLS
from planners.optimum.energy_goals import Goal
from planners.result import Progress, gap_between
from uav_env import Flight, Scenario, score
from uav_env.basics.clock import Deadline, OutOfTime
from uav_env.basics.jit import Bools, Floats

MAX_TILES = 350_000  # All regions together hold at most this many at once.
WORK = 1.2e7  # Without a time limit, the sweeps may join about this many pairs of tiles in all.
_LEAST_WORK = 2e4  # What goes with a sweep costs as much as this many pairs.
_FIRST_CELLS = 16  # At first, about this many cells span the flight's range.
_FEWEST_STAGES = 50  # A still world begins with at least this many stages, if it has the slots.
_LONGEST_STAGE = 0.5  # Rates change over about the altitude, so no stage is longer than this part.
_LOOSE = 0.1  # A relaxed path starts a local search once its slack is under this part of it.
_CELLS_A_STAGE = 10  # Stages are halved once a leg of the best path spans this many cells.
_SPLIT_SHARE = 0.5  # Each step quarters this part of a region's live leaves.
_SAME_ROUTE = 3.0  # Two paths count as one route if they stay within about this many cells.
_COARSER = 1.7  # A route is searched again if its cells were this many times as large before.
_GROWTH, _LONGEST_RUN = 0.15, 8  # Repeated steps of the log price grow by this, so many times.
_STALE = 0.02  # Log prices this close on both sides of the battery are from unlike cells.
_FINE = 1 / 32  # With cells of this many steps, paths are told apart even where they go to and fro.


@dataclass(order=True)
class _Node:
    """A region that is still open. The one with the highest bound sorts first."""

    rank: float  # Minus the bound, as a heap puts the least first.
    region: Region = field(compare=False)
    price: float = field(compare=False)
    # The last best paths that took more and less than the battery, each with its price.
    sides: dict[bool, tuple[PricedPath, float]] = field(compare=False, default_factory=dict)
    run: int = field(compare=False, default=0)  # The price's rises in a row, or minus its falls.

    @property
    def bound(self) -> float:
        return -self.rank

    def reprice(self, path: PricedPath, factor: float) -> None:
        """Change the price by about `factor`, as the best `path` at the present one calls for."""
        if factor == 1:
            return
        rises, sign = factor > 1, 1 if factor > 1 else -1
        self.sides[rises], self.run = (path, self.price), sign + self.run * (self.run * sign > 0)
        # Where the energy hardly follows the price, the steps grow until it does.
        change = max(abs(math.log(factor)), _GROWTH * (min(abs(self.run), _LONGEST_RUN) - 1))
        if len(self.sides) == 2:  # It goes halfway at most to a price that was on the other side.
            halfway = sign * math.log(self.sides[not rises][1] / self.price) / 2
            change = min(change, halfway) if halfway > _STALE else change
        self.price *= math.exp(sign * change)


def _first_stride(scenario: Scenario) -> int:
    """The slots in a stage at first, which is a power of two."""
    spec = scenario.flight
    most = min(spec.slots / _FEWEST_STAGES, _LONGEST_STAGE * spec.altitude_m / spec.step_m)
    return 2 ** max(math.floor(math.log2(most)), 0) if scenario.is_time_invariant else 1


class PricedSearch:
    """After `run`, `best` is the best flight found for a goal, and no flight exceeds `bound`."""

    def __init__(
        self, scenario: Scenario, goal: Goal, bound: float, deadline: Deadline, progress: Progress
    ) -> None:
        self._scenario, self._deadline, self._progress = scenario, deadline, progress
        self._goal, self._energy = goal, scenario.energy
        self._value = 0.0
        self._price = goal.search.problem.peak / self._energy.least_j / 4
        # A path that stays above a user may wander this far, as rates there hardly change.
        self._loiter_m = max(self._energy.endurance_m, scenario.flight.altitude_m / 5)
        self._followed: list[PricedPath] = []
        self.best: Flight | None = None
        self.history: list[float] = []
        self.bound = bound

    @property
    def gap(self) -> float:
        return gap_between(self._value, self.bound) if self.best else math.inf

    def offer(self, path: Floats) -> bool:
        """Keep the flight along `path` (N + 1, 2) if it is legal and the best yet, and say so."""
        flight = score(self._scenario, path)
        if not flight.feasible or (self.best and self._goal.value(flight) <= self._value):
            return False
        self.best, self._value = flight, self._goal.value(flight)
        return True

    def improve(self, *paths: Floats) -> None:
        """Search from each of some rough paths."""
        for path in paths:
            if (found := self._goal.improved(path)) is not None:
                self.offer(found)
        self.history.append(self._value)

    def run(self, gap: float, work: float = WORK) -> "PricedSearch":
        """Search until the relative `gap` or the goal is reached, or the deadline.

        Without a deadline it also stops after this much `work`.
        """
        if not self._is_over(gap):
            with suppress(OutOfTime):
                self._prove(gap, math.inf if self._deadline.remaining_s < math.inf else work)
        return self

    def _is_over(self, gap: float) -> bool:
        return self._goal.is_settled(self.best, self.bound, self.gap <= gap)

    def _prove(self, gap: float, work: float) -> None:
        self._price = self._goal.search.leg_prices.sum() or self._price
        scenario, spec, goal = self._scenario, self._scenario.flight, self._goal
        relaxation = PricedRelaxation(scenario, self._deadline, self.bound)
        whole = relaxation.regions.whole(_first_stride(scenario), spec.range_m / _FIRST_CELLS)
        nodes = [_Node(-self.bound, whole, self._price)]
        dropped = -math.inf  # No flight through a dropped cell exceeds this.
        while True:
            self.bound = min(self.bound, max(dropped, nodes[0].bound if nodes else -math.inf))
            self._progress(f"best {self._value:.6g}, bound {self.bound:.6g}")
            if self.bound <= dropped or self._is_over(gap) or self._deadline.expired:
                return
            work -= self._work_of(nodes[0].region)
            if work < 0 or len(nodes[0].region.tree.tiles) > MAX_TILES:
                return
            node, threshold = heapq.heappop(nodes), goal.threshold(self._value, gap)
            node.price, dropped = goal.price(node.price, threshold), max(dropped, threshold)
            ceilings = goal.ceilings(node.price)
            pricing = relaxation.at_price(node.region, goal.weight, node.price, ceilings, threshold)
            if pricing.path is None:
                continue
            node.rank = -min(node.bound, pricing.ceiling)
            slot_value = goal.weight * goal.search.problem.peak + node.price * self._energy.least_j
            if pricing.path.slack < _LOOSE * spec.slots * slot_value:
                self._follow(pricing.path)
            room = MAX_TILES - sum(len(each.region.tree.tiles) for each in nodes)
            if not (children := self._divided(node, pricing, threshold, room, relaxation.regions)):
                dropped = max(dropped, node.bound)
            for child in (each for each in children if not is_empty(each.region)):
                heapq.heappush(nodes, child)

    def _work_of(self, region: Region) -> float:
        """About how many pairs of tiles are within reach of each other."""
        tiles, leg_m = region.tree.tiles, region.stride * self._energy.step_m
        leaves = tiles[tiles["is_leaf"] & (tiles["cell_m"] > 0)]
        in_stage = np.bincount(leaves["slot"])[leaves["slot"]]
        in_reach = np.minimum((leg_m / 2 / leaves["cell_m"] + 3) ** 2, in_stage)
        return _LEAST_WORK + float(in_reach.sum())

    def _beyond_m(self, first: PricedPath, second: PricedPath) -> Floats:
        """(N + 1,): how much farther apart two paths are than those of one route would be."""
        cell_m = np.maximum(first.cell_m, second.cell_m)
        is_coarse = first.cell_m.mean() > _FINE * self._energy.step_m
        near_m = _SAME_ROUTE * cell_m + 2 * self._loiter_m * is_coarse
        return np.linalg.norm(first.points - second.points, axis=1) - near_m

    def _follow(self, path: PricedPath) -> None:
        """Search from a path of the relaxation, unless one like it has been followed.

        On a short flight a search costs little, so it is repeated when the cells get finer.
        """
        spec = self._scenario.flight
        coarser_m = _COARSER * path.cell_m.mean() if spec.slots < 2 * _FEWEST_STAGES else math.inf
        alike = (each for each in self._followed if each.cell_m.mean() < coarser_m)
        if all(self._beyond_m(path, each).max() > self._loiter_m for each in alike):
            self._followed.append(path)
            self.improve(np.vstack([path.points[:-1] + spec.start, spec.end]))

    def _divided(
        self, node: _Node, pricing: Pricing, threshold: float, room: int, regions: Regions
    ) -> list[_Node]:
        """The nodes that take the place of one that was swept, or none if there is no `room`."""
        path, region, tiles = pricing.path, node.region, len(pricing.ceilings)
        assert path is not None
        price, cell_m = node.price, float(path.cell_m.mean())
        node.reprice(path, self._goal.price_factor(path.energy_j, path.doubt_j))
        if len(node.sides) == 2 and 2 * tiles < room and (halves := self._cut(node, regions)):
            return halves
        # While the price is still on its way up, finer cells would gain little for their cost.
        if cell_m < _FINE * self._energy.step_m and node.price > price and node.run < _LONGEST_RUN:
            return [node]
        if region.stride > 1 and _CELLS_A_STAGE * cell_m < region.stride * self._energy.step_m:
            new_m = max(2 * cell_m, self._side_for(region, tiles))
            return [replace(node, region=regions.halved(region, new_m))] if 3 * tiles < room else []
        chosen = self._to_split(region, pricing.ceilings, threshold, room)
        return [replace(node, region=regions.split(region, chosen))] if chosen.any() else []

    def _side_for(self, region: Region, tiles: int) -> float:
        """The side of the cells with which about so many `tiles` cover a box round each stage."""
        supports = supports_of(region.tree, self._scenario.flight.slots)[region.slots]
        east, north, west, south = supports[:, :: supports.shape[1] // 4].T
        leg_m = region.stride * self._energy.step_m
        return math.sqrt((east + west + leg_m) @ (north + south + leg_m) / (CELLS * tiles))

    def _cut(self, node: _Node, regions: Regions) -> list[_Node]:
        """Two nodes, cut where the paths on either side of the battery are farthest apart."""
        (under, under_price), (over, over_price) = node.sides[False], node.sides[True]
        beyond_m = self._beyond_m(under, over)[node.region.slots]
        if beyond_m.max() <= 0:
            return []
        slot = int(node.region.slots[beyond_m.argmax()])
        normal = over.points[slot] - under.points[slot]
        normal /= np.linalg.norm(normal)
        edge = float(normal @ (over.points[slot] + under.points[slot])) / 2
        near, far = regions.cut(node.region, slot, normal, edge)
        return [_Node(node.rank, near, under_price), _Node(node.rank, far, over_price)]

    def _to_split(self, region: Region, ceilings: Floats, threshold: float, room: int) -> Bools:
        """(T,): the leaves that hold the bound up most, which are large and have high ceilings."""
        tiles, chosen = region.tree.tiles, np.zeros(len(ceilings), np.bool_)
        is_divisible = tiles["is_leaf"] & (tiles["cell_m"] > self._energy.step_m / 2**14)
        leaves = np.flatnonzero(is_divisible & (ceilings > -np.inf))
        wanted = math.ceil(_SPLIT_SHARE * len(leaves))
        count = min(wanted, (room - int(np.count_nonzero(ceilings > -np.inf))) // 4)
        if count > wanted // 4:
            excess = ceilings[leaves] - threshold
            chosen[leaves[np.argsort(-excess * tiles["cell_m"][leaves] ** 2)[:count]]] = True
        return chosen
