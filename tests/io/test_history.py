"""--history adds to the text header, and changes nothing that was there."""

import json
from pathlib import Path

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import gpuime
from gpuime.io.traces.text_header import lines_of, with_notes
from tests.synthetic import tiny

RUN = "run radon in.sgy out.sgy --velocity 2100 --force --overwrite"


@given(st.lists(st.text("AB c1", max_size=76), min_size=40, max_size=40), st.sampled_from(["cp500", "latin-1"]))
def test_no_letter_is_lost(texts, codec):
    block = "".join(f"C{n:2} {text:76}" for n, text in enumerate(texts, 1)).encode(codec)
    if noted := with_notes(block, ["gpuime srme", "Recipe 0123", "more " * 40], essential=2):
        assert len(noted) == 3200 and "Recipe 0123" in noted.decode(codec)
        assert all(new.startswith(old) for old, new in zip(lines_of(block), lines_of(noted), strict=True))
    else:
        assert sum(len(text.rstrip()) < 63 for text in texts) < 2


def test_only_the_text_header_changes(cli):
    gpuime.write("in.sgy", tiny()[0])
    cli(RUN)
    plain = Path("out.sgy").read_bytes()
    cli(f"{RUN} --history")
    noted, record = Path("out.sgy").read_bytes(), json.loads(Path("out.sgy.json").read_text())
    assert plain[:3600] == Path("in.sgy").read_bytes()[:3600] and noted[3200:] == plain[3200:]
    lines = lines_of(noted[:3200])
    assert lines[1].endswith(": radon") and lines[2] == f"C 3 Recipe {record['recipe_digest']}"
    assert record["command"] == f"gpuime {RUN} --history"


def test_a_full_header_stays_and_su_is_refused(cli):
    gpuime.write("in.sgy", tiny()[0])
    np.memmap("in.sgy", "u1", "r+")[:3200] = ord("X")
    assert "is full" in cli(f"{RUN} --history").out and Path("out.sgy").read_bytes()[:3200] == b"X" * 3200
    gpuime.write("in.su", tiny()[0])
    assert "SU" in cli("run radon in.su out.su --history", status=2).err
