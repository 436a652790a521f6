"""What a reader had to guess of a file, and what it doubts."""

from dataclasses import dataclass, field


@dataclass
class Reading:
    path: str = ""
    form: str = ""
    guesses: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def guess(self, text: str) -> None:
        if text not in self.guesses:
            self.guesses.append(text)

    def doubt(self, text: str) -> None:
        self.doubts.append(f"{self.path}: {text}")
