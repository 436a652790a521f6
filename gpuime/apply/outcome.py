"""What happened to some gathers."""

from dataclasses import dataclass, field

MOST_NAMED = 10_000
MOST_FAULTY = 100  # traces that are named, of each kind


@dataclass
class Outcome:
    gathers: int = 0
    energy: float = 0.0
    removed: float = 0.0
    problems: int = 0
    named: list[tuple[int, str]] = field(default_factory=list)  # the first gathers with a problem, and what it is
    alone: list[int] = field(default_factory=list)  # the first gathers that a lattice did not suit
    tallies: dict[str, float] = field(default_factory=dict)
    strengths: list[tuple[int, float]] = field(default_factory=list)  # of the matching, at some of the gathers
    removals: list[tuple[int, float]] = field(default_factory=list)  # at the same: see `suitability.energy_removed`
    faults: dict[str, int] = field(default_factory=dict)  # how many traces the screen found, of each kind
    faulty: dict[str, list[list[int]]] = field(default_factory=dict)  # the first of those, each with its gather

    def add(self, other: "Outcome") -> None:
        self.gathers += other.gathers
        self.energy += other.energy
        self.removed += other.removed
        self.problems += other.problems
        if other.named:
            self.named = sorted([*self.named, *((gather, why) for gather, why in other.named)])[:MOST_NAMED]
        if other.alone:
            self.alone = sorted(self.alone + other.alone)[:MOST_NAMED]
        self.strengths += [(gather, value) for gather, value in other.strengths]  # JSON has made lists of some
        self.removals += [(gather, value) for gather, value in other.removals]
        for name, count in other.tallies.items():
            self.tallies[name] = self.tallies.get(name, 0) + count
        for name, count in other.faults.items():
            self.faults[name] = self.faults.get(name, 0) + count
            self.faulty[name] = sorted(self.faulty.get(name, []) + other.faulty[name])[:MOST_FAULTY]
