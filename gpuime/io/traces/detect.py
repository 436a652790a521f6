"""Work out how a file of traces is laid out, trusting no header until the file's size agrees with it."""

import bisect
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import BinaryIO

import numpy as np

from gpuime.core.errors import GpuimeError, require
from gpuime.io import other_formats
from gpuime.io.traces import samples as formats
from gpuime.io.traces.hints import MAX_SAMPLES, Hints

TEXT, FILE_HEADER, TRACE_HEADER, TAPE_LABEL = 3200, 3600, 240, 128
MAX_TEXT_HEADERS, MAX_EXTRA_TRACE_HEADERS = 10_000, 64


@dataclass(frozen=True)
class Format:
    container: str  # "SEG-Y" or "SU"
    order: str  # ">" or "<"
    code: int
    samples: int
    start: int = 0  # bytes before the first trace
    header_bytes: int = TRACE_HEADER
    trailer: int = 0  # bytes after the last
    traces: int = 0
    dt: float = 0.0
    revision: int = 0
    feet: bool = False
    suspect: tuple[str, ...] = ()
    label: int = 0  # bytes before the text header
    weighted: bool = False  # the traces' weighting factors are real, so they are applied and taken out again
    swapped: bool = False  # the samples have the other byte order than the headers

    @property
    def sample_order(self) -> str:
        return "<>"[(self.order == ">") != self.swapped]

    @property
    def record_bytes(self) -> int:
        return self.header_bytes + self.samples * formats.width(self.code)

    def noting(self, remark: str) -> "Format":
        return replace(self, suspect=(*self.suspect, remark))


class _Probe:
    def __init__(self, file: BinaryIO, skipped: int) -> None:
        """Positions count from after the `skipped` bytes."""
        self.file, self.skipped, self.size = file, skipped, file.seek(0, 2) - skipped

    def read(self, position: int, size: int) -> bytes:
        self.file.seek(self.skipped + min(max(position, 0), self.size))
        return self.file.read(size)

    def word(self, byte: int, kind: str) -> int:
        """The word whose first byte, counted from 1, is `byte`; 0 past the end."""
        size = struct.calcsize(kind)
        return struct.unpack(kind, self.read(byte - 1, size).ljust(size, b"\0"))[0]

    def divide(self, layout: Format) -> tuple[int, int]:
        """Whole traces, and bytes left over."""
        return divmod(max(self.size - layout.start - layout.trailer, 0), layout.record_bytes)

    def counts(self, layout: Format) -> list[int]:
        """The sample counts in the headers of the first, second, middle and last trace."""
        last = max(self.divide(layout)[0] - 1, 0)
        traces = sorted({0, min(1, last), last // 2, last})
        return [self.word(layout.start + i * layout.record_bytes + 115, layout.order + "H") for i in traces]


def detect(file: BinaryIO, hints: Hints) -> Format:
    """Messages continue a sentence that begins with the file's name."""
    require(
        file.seekable(), "is a pipe, and traces must be read in any order. Give - in its place, or save them to a file."
    )
    start = file.read(TAPE_LABEL + 1)
    labelled = len(start) > TAPE_LABEL and any(
        re.match(r"[ \d]{4}SY\d\.\d", start.decode(c)) for c in ("latin-1", "cp500")
    )
    probe = _Probe(file, TAPE_LABEL * labelled)
    require(probe.size, "is empty. Check the step that wrote it.")
    candidates = [*_segy_layouts(probe, hints), *_su_layouts(probe, hints)]
    candidates.sort(key=lambda layout: -_support(probe, layout))
    fitting = [c for c in candidates if probe.divide(c)[0] and not probe.divide(c)[1] and _support(probe, c) >= 0]
    if fitting and _support(probe, candidates[0]) >= 3 > _support(probe, fitting[0]):
        fitting = []  # its size fits by chance a layout that the trace headers contradict
    if not fitting or _support(probe, fitting[0]) < 3:
        _require_seismic(probe, candidates, hints)
    layout = fitting[0] if fitting else _cut_short(probe, candidates, hints)
    if layout.container == "SU" and len(fitting) > 1:  # a count such as 1028 reads the same in either order
        layout = max(fitting, key=lambda c: (_support(probe, c), _plausible_floats(probe, c)))
    layout = replace(layout, traces=probe.divide(layout)[0])
    if set(probe.counts(layout)) - {0, layout.samples}:
        layout = layout.noting(f"The trace headers' sample count is stale; the size fits {layout.samples}.")
    if layout.revision == 2 and layout.traces < (stated := probe.word(3513, layout.order + "Q")) < 1 << 40:
        layout = layout.noting(
            f"The binary header counts {stated:,} traces, and {stated - layout.traces:,} are missing."
        )
    layout = _settle_sample_format(probe, _settle_interval(probe, layout, hints), hints)
    return replace(layout, start=layout.start + probe.skipped, label=probe.skipped)


def _support(probe: _Probe, layout: Format) -> int:
    """How far the trace headers bear a layout out. SU has nothing else to show for itself."""
    counts = probe.counts(layout)
    agreeing = counts[1:].count(layout.samples)
    steady = len(set(counts)) == 1
    if layout.container == "SU" and not steady and not agreeing:
        return -1
    return 2 * agreeing + steady


def _plausible_floats(probe: _Probe, layout: Format) -> int:
    middle = probe.divide(layout)[0] // 2 * layout.record_bytes
    exponents = np.frombuffer(probe.read(middle + TRACE_HEADER, 4 * layout.samples), layout.order + "u4") >> 23 & 0xFF
    small_words = sum(abs(probe.word(byte, layout.order + "i")) < 1 << 20 for byte in (1, 21, 37))
    return int(((exponents > 80) & (exponents < 170)).sum()) + small_words


def _su_layouts(probe: _Probe, hints: Hints) -> Iterator[Format]:
    for order in "<>":
        if samples := hints.samples or probe.word(115, order + "H"):
            yield Format("SU", order, formats.IEEE, samples)


def _segy_layouts(probe: _Probe, hints: Hints) -> Iterator[Format]:
    codes = [(order, probe.word(3225, order + "h")) for order in "><"]
    if hints.sample_format:  # then the label may be wrong, even in the width
        codes += [(order, formats.IEEE) for order in "><"]
    for order, code in dict.fromkeys(codes):
        if probe.size < FILE_HEADER or code not in formats.TYPES:
            continue
        revision = next((byte for byte in probe.read(3500, 2) if byte), 0)  # writers put it in either byte
        revision *= revision <= 2
        base = Format("SEG-Y", order, code, 0, revision=revision, feet=probe.word(3255, order + "h") == 2)
        extended = probe.word(3269, order + "I") * (revision == 2)
        # Revision 2.0 counts extra trace headers in four bytes. 2.1 does in two, and then gives the survey's type.
        extra = probe.word(3507, order + "H")
        if 1 not in probe.read(3500, 2):
            extra = extra or probe.word(3507, order + "I")
        extra *= revision == 2
        stanzas = probe.word(3529, order + "i") * (revision == 2)
        for start in _first_trace_positions(probe, order, revision):
            stated = (extended, probe.word(3221, order + "H"), probe.word(start + 115, order + "H"))
            for samples in dict.fromkeys([hints.samples] if hints.samples else filter(None, stated)):
                trailer = TEXT * stanzas
                if stanzas < 0:  # their number is left open, so the count of traces tells
                    record = TRACE_HEADER * (1 + extra) + samples * formats.width(code)
                    trailer = probe.size - start - probe.word(3513, order + "Q") * record
                    trailer *= 0 < trailer < probe.size - start and not trailer % TEXT
                for headers, after in dict.fromkeys([(extra, trailer), (0, trailer), (0, 0)]):
                    if samples <= MAX_SAMPLES and headers <= MAX_EXTRA_TRACE_HEADERS and after < probe.size:
                        size = TRACE_HEADER * (1 + headers)
                        yield replace(base, samples=samples, start=start, header_bytes=size, trailer=after)


def _first_trace_positions(probe: _Probe, order: str, revision: int) -> list[int]:
    """As the binary header states it; then after the blocks that really hold text; then with no extended text."""
    stated = probe.word(3505, order + "h")
    positions = [probe.word(3521, order + "Q") * (revision == 2), FILE_HEADER + TEXT * stated]
    for count in range(MAX_TEXT_HEADERS):
        block = probe.read(FILE_HEADER + TEXT * count, TEXT)
        texts = [block.decode(codec, "replace") for codec in ("ascii", "cp500")]
        if any(re.search(r"\(\(\s*seg\s*:\s*endtext", text, re.IGNORECASE) for text in texts):
            positions.append(FILE_HEADER + TEXT * (count + 1))
            break
        if len(block) < TEXT or (stated >= 0 and not is_lettering(block)):
            positions.append(FILE_HEADER + TEXT * count)
            break
    limit = min(probe.size, FILE_HEADER + TEXT * MAX_TEXT_HEADERS)
    return [p for p in dict.fromkeys([*positions, FILE_HEADER]) if FILE_HEADER <= p <= limit]


def _require_seismic(probe: _Probe, candidates: list[Format], hints: Hints) -> None:
    """Of a file whose size no layout explains well: name its format, or the header word that its size contradicts."""
    if all(_support(probe, each) < 3 for each in candidates):
        require(not (other := other_formats.of_bytes(probe.read(0, other_formats.HEAD))), other)
    head = probe.read(0, 1 << 20)
    require(
        any(not probe.divide(each)[1] for each in candidates)
        or not (head.count(b"\n") == head.count(b"\r\n") > 3 and b"\0" in head),
        "has had its line ends converted, which destroys seismic data. Copy it again in binary mode.",
    )
    stated = [each for each in candidates if each.container == "SEG-Y"] or candidates
    if probe.size > FILE_HEADER and is_lettering(probe.read(0, TEXT)) and b"\0" in probe.read(TEXT, 400):
        code = min(probe.word(3225, order + "H") for order in "<>")
        require(
            code in formats.TYPES or hints.sample_format,
            f"has a SEG-Y text header, but its format code (bytes 3225-3226) is {code}, which gpuime does not know. "
            "If the samples are 4-byte floats, give --sample-format.",
        )
        require(
            stated[:1] and stated[0].container == "SEG-Y",
            f"has a SEG-Y text header, but no count of 1 to {MAX_SAMPLES} samples (bytes 3221-3222, or 115-116 of a "
            "trace). Give --samples.",
        )
    length = _true_length(probe, stated[0].start) if stated else 0
    if not length or any(each.record_bytes == length or len(set(probe.counts(each)[:2])) == 1 for each in stated):
        return
    for layout in sorted(stated, key=lambda each: (length - each.header_bytes) % each.samples):
        width, rest = divmod(length - layout.header_bytes, layout.samples)
        require(
            rest or width not in (1, 2, 4, 8) or layout.container == "SU",
            f"has {width} bytes a sample, but its format code (bytes 3225-3226) says {formats.name(layout.code)}. "
            + ("Give --sample-format ibm or ieee." if width == 4 else "Correct that word."),
        )
    layout = min(stated, key=lambda each: each.samples)
    samples, rest = divmod(length - layout.header_bytes, formats.width(layout.code))
    words = "bytes 3221-3222, and 115-116 of a trace" if layout.container == "SEG-Y" else "bytes 115-116"
    raise GpuimeError(
        f"has a trace every {length:,} bytes, but its sample count ({words}) is {layout.samples}, which gives "
        f"{layout.record_bytes:,}. " + ("Export it again." if rest else f"That size fits --samples {samples}.")
    )


def _true_length(probe: _Probe, start: int) -> int:
    """The bytes after which the first trace's sample count and interval come again, throughout the file. Or 0."""
    words, head = probe.read(start + 114, 4), probe.read(start + 114, 1 << 20)
    for found in islice(re.finditer(re.escape(words), head), 1, 50) if any(words) else ():
        traces, rest = divmod(probe.size - start, length := found.start())
        spread = np.linspace(0, traces - 1, 8).astype(int).tolist()
        if length > TRACE_HEADER and not rest and all(probe.read(start + 114 + n * length, 4) == words for n in spread):
            return length
    return 0


def _cut_short(probe: _Probe, candidates: list[Format], hints: Hints) -> Format:
    """The layout of a file whose last trace is incomplete, if the user accepts that. Otherwise say what is wrong."""
    believable = [c for c in candidates if c.container == "SEG-Y" or probe.counts(c)[1:2] == [c.samples]]
    require(
        believable,
        f"is neither SEG-Y nor SU with 1 to {MAX_SAMPLES} samples a trace. If it is, and its headers are wrong, "
        "give --samples and --sample-format.",
    )
    layout = believable[0]
    traces, rest = probe.divide(layout)
    require(traces, f"holds no whole trace of {layout.samples} samples. Copy it again, or give --samples.")
    if len(set(probe.counts(layout))) > 1:
        first = _first_out_of_step(probe, layout)
        block = probe.read(layout.start + first * layout.record_bytes, FILE_HEADER)
        require(len(block) < FILE_HEADER or not is_lettering(block), joined(first))
        count = probe.word(layout.start + first * layout.record_bytes + 115, layout.order + "H")
        raise GpuimeError(
            f"does not divide into traces of {layout.samples} samples: where trace {first + 1:,} should state that "
            f"count (bytes 115-116), the file has {count}. Compare its size with the original's, or export it again "
            "with traces of one length."
        )
    problem = f"is truncated: trace {traces + 1} has {rest} of its {layout.record_bytes} bytes"
    require(
        hints.skip_partial_trace,
        f"{problem}. Copy it again, or give --skip-partial-trace; or --samples, if {layout.samples} is wrong.",
    )
    return replace(layout, trailer=0).noting(f"The file {problem}.")


def is_lettering(block: bytes) -> bool:
    """Whether it begins with text, in ASCII or EBCDIC, where a trace header would be."""
    return any(re.match(r"[ -~\s]{240}", block[:240].decode(codec, "replace")) for codec in ("ascii", "cp500"))


def joined(traces: int) -> str:
    return (
        f"is several files joined: another file's text header follows trace {traces:,}. Keep them apart in a folder, "
        "and give that."
    )


def _first_out_of_step(probe: _Probe, layout: Format) -> int:
    """The first trace, counted from 0, whose place holds another sample count and interval than the file's first."""

    def count_at(trace: int) -> bytes:
        return probe.read(layout.start + trace * layout.record_bytes + 114, 4)

    return bisect.bisect(range(probe.divide(layout)[0]), False, key=lambda trace: count_at(trace) != count_at(0))


def _settle_interval(probe: _Probe, layout: Format, hints: Hints) -> Format:
    if hints._interval:
        return replace(layout, dt=hints._interval)
    in_trace: float = probe.word(layout.start + 117, layout.order + "H")
    in_file: float = probe.word(3217, layout.order + "H") if layout.container == "SEG-Y" else 0
    if layout.revision == 2 and 1e-3 < (exact := probe.word(3273, layout.order + "d")) < 1e6:
        return replace(layout, dt=exact / 1e6)
    require(in_trace or in_file, "gives no sample interval. Give it in seconds with --dt (dt= in Python).")
    if in_trace and in_file and in_trace != in_file:
        if (in_trace < 1 << 15) == (in_file < 1 << 15):
            raise GpuimeError(
                f"gives two sample intervals: {in_file / 1000:g} ms in the binary header and {in_trace / 1000:g} ms in "
                "the trace header. Give the right one in seconds with --dt (dt= in Python)."
            )
        layout = layout.noting("One header gives a negative sample interval; the other's is used.")
    return replace(layout, dt=min(filter(None, (in_trace, in_file))) / 1e6)


def _settle_sample_format(probe: _Probe, layout: Format, hints: Hints) -> Format:
    """The label is overruled on the evidence of several traces, never of one."""
    if hints.sample_format:
        require(formats.width(layout.code) == 4, f"has {formats.name(layout.code)} samples; drop --sample-format.")
        return replace(layout, code=formats.IBM if hints.sample_format == "ibm" else formats.IEEE)
    if layout.code not in (formats.IBM, formats.IEEE):
        return layout
    traces = np.unique(np.linspace(0, layout.traces - 1, 16).astype(int))
    firsts = layout.start + traces * layout.record_bytes + layout.header_bytes
    raw = b"".join(probe.read(int(first), 4 * min(layout.samples, 8192)) for first in firsts)
    words = np.frombuffer(raw, layout.order + "u4").astype(np.uint32).reshape(len(traces), -1)
    if layout.code == formats.IEEE and formats.looks_swapped(words):
        return replace(layout, swapped=True).noting(
            "The samples have the other byte order than the headers, and are read so."
        )
    label, other = ("IBM", "IEEE")[:: 1 if layout.code == formats.IBM else -1]
    if not (formats.looks_like_ieee if label == "IBM" else formats.looks_like_ibm)(words):
        return layout
    if layout.traces == 1:
        return layout.noting(
            f"The one trace is read as {label}, as labelled, but looks like --sample-format {other.lower()}."
        )
    remark = f"The samples are labelled {label} but are {other} floats, and are treated so; --sample-format overrides."
    return replace(layout, code=getattr(formats, other)).noting(remark)
