"""Up-down deconvolution, for data recorded on the sea floor. For each plane wave, the earth's response below it is

    R = U / D,

with U the up-going field and D the down-going one, which holds the source and every bounce at the sea surface.

Source: the article on wave-equation deconvolution, after Amundsen (2001). See docs/references.md.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

from gpuime.core.errors import require
from gpuime.core.options import option
from gpuime.methods.base import Method, Plan
from gpuime.methods.surface.updown.plan import UpdownPlan
from gpuime.survey.sample import Survey


@dataclass(frozen=True, kw_only=True)
class Updown(Method):
    """Every surface multiple of sea-floor data, from the up-going field over the down-going one."""

    name: ClassVar[str] = "updown"
    _by_node: ClassVar[bool] = True
    down: Any = option(None, "The down-going field with its direct wave, trace for trace as the input.", file="traces")
    vertical: Any = option(
        None, "In place of --down: the vertical geophone, with the hydrophone as the input.", file="traces"
    )
    water_level: float = option(1e-4, "Added to the down-going power, as a fraction of its peak.", most=1)

    def __post_init__(self) -> None:
        super().__post_init__()
        require(
            (self.down is None) != (self.vertical is None),
            "updown needs one more file. Give the down-going field with --down FILE, if the input is the up-going one; "
            "or the vertical geophone with --vertical FILE, if it is the hydrophone.",
        )

    @property
    def _companions(self) -> list[Any]:
        return [self.vertical if self.down is None else self.down]

    @property
    def _cure_for_dips(self) -> str:
        return "Run updown,wedecon with --domain shot --side source."

    def _plan(self, survey: Survey) -> Plan:
        return UpdownPlan(
            replace(survey, settings=replace(survey.settings, top_mute=0)), self.water_level, self.down is None
        )
