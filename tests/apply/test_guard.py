"""A run that is stopped at any step finishes with --resume, and nothing that appears or changes meanwhile is lost."""

import gzip
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import gpuime
from gpuime.apply.journal import Journal
from gpuime.io.guard import Guard
from gpuime.io.traces.output import OutputFile
from tests.io.builder import build, whole_numbers

APPLY = "apply r.toml in out --multiples m --backend numpy"
STEPS = ((Path, "replace"), (Path, "unlink"), (Journal, "_append"), (OutputFile, "write_records"))


@pytest.fixture
def folder(cli):
    """in, with a plain and a gzipped file; and r.toml."""
    Path("in").mkdir()
    for number, name in enumerate(("a.sgy", "b.sgy")):
        build(f"in/{name}", whole_numbers(12), cdp=np.arange(12) // 6 + 2 * number + 1, offset=np.arange(12) % 6 * 25)
    Path("in/b.sgy.gz").write_bytes(gzip.compress(Path("in/b.sgy").read_bytes()))
    os.unlink("in/b.sgy")
    cli("fit decon in r.toml --gap 0.02 --length 0.02 --subtraction least-squares --backend numpy")


def contents(top):
    return {str(p.relative_to(top)): p.read_bytes() for p in Path(top).rglob("*") if p.is_file()}


def traces(top):
    """Every file but the record, whose time differs."""
    return {name: name == "out.json" or held for name, held in contents(top).items()}


def before_each_step(patch, act, steps=STEPS):
    for owner, name in steps:

        def step(*given, real=getattr(owner, name), **named):
            act()
            return real(*given, **named)

        patch.setattr(owner, name, step)


def stopping_at(step):
    count = iter(range(10**6))

    def act():
        if next(count) == step:
            raise KeyboardInterrupt

    return act


@pytest.mark.parametrize("replacing", [False, True])
@pytest.mark.slow
def test_a_run_that_is_killed_at_any_step_resumes(cli, folder, tmp_path, tmp_path_factory, monkeypatch, replacing):
    """A copy of the folder before a step is what a kill there would leave."""
    if replacing:
        cli(f"{APPLY} --select cdp=2:3")
    old, states, kept = contents("."), [], tmp_path_factory.mktemp("states")

    def copy():
        if not states or contents(".") != contents(states[-1]):
            states.append(shutil.copytree(".", kept / str(len(states))))

    with monkeypatch.context() as patch:
        before_each_step(patch, copy)
        cli(APPLY + " --overwrite" * replacing)
    wanted = traces(".")
    assert len(states) > 15
    for state in states:
        now = contents(state)
        if "out.json" in now:  # a record never stands beside outputs of which it does not tell
            of_its_run = old if now["out.json"] == old.get("out.json") else wanted
            assert all(now[name] == of_its_run[name] for name in wanted if name.startswith(("out/", "m/")))
        monkeypatch.chdir(state)
        has_leave = now.get("out.resume", b"").count(b"\n") > 1
        cli(f"{APPLY} --resume" + " --overwrite" * (replacing and not has_leave))
        assert traces(".") == wanted, state


@pytest.mark.slow
def test_a_run_that_is_interrupted_at_any_step_resumes(cli, folder, monkeypatch):
    steps = []
    with monkeypatch.context() as patch:
        before_each_step(patch, lambda: steps.append(1), STEPS[:1] + STEPS[2:])
        cli(APPLY)
    wanted = traces(".")
    for step in range(len(steps)):
        shutil.rmtree("out"), shutil.rmtree("m"), os.unlink("out.json")
        with monkeypatch.context() as patch:
            before_each_step(patch, stopping_at(step), STEPS[:1] + STEPS[2:])
            cli(APPLY, status=130)
        cli(f"{APPLY} --resume")
        assert traces(".") == wanted, step


def interrupted(cli, monkeypatch, command=APPLY):
    """After its last batch."""
    with monkeypatch.context() as patch:
        before_each_step(patch, stopping_at(0), [(Journal, "add_named")])
        cli(command, status=130)


def test_to_resume_is_no_leave_to_overwrite(cli, folder, monkeypatch):
    cli(APPLY)
    interrupted(cli, monkeypatch, f"{APPLY} --overwrite")
    Path("mine").mkdir()
    for name in ("mine/a.sgy", "out/a.sgy"):
        Path(name).write_text("mine")
    assert "a.sgy exists" in cli(f"{APPLY} --resume", status=2).err
    os.unlink("out/a.sgy")
    assert "mine/a.sgy exists" in cli("apply r.toml in out --multiples mine --resume", status=2).err
    assert "Resuming" in cli(f"{APPLY} --resume").out


@pytest.mark.parametrize(
    ("command", "name"),
    [
        (APPLY, "out/a.sgy"),
        (APPLY, "m/b.sgy.gz"),
        (APPLY, "out.json"),
        ("fit decon in new.toml --backend numpy", "new.toml"),
        ("synth new.sgy --gathers 1 --fold 4 --samples 99", "new.par"),
        ("apply r.toml in - --multiples m.su --backend numpy", "m.su"),
    ],
)
def test_a_file_that_appears_meanwhile_stays(cli, folder, monkeypatch, command, name):
    with monkeypatch.context() as patch, open(os.devnull, "wb") as nowhere:
        patch.setattr("gpuime.io.traces.pipes.standard_output", lambda: nowhere)
        before_each_step(patch, lambda: Path(name).write_text("mine"), [(Guard, "commit")])
        assert "has appeared" in cli(command, status=2).err
    assert Path(name).read_text() == "mine" and Path(f"{name}.partial").exists()
    if command == APPLY:
        os.unlink(name)
        assert "4 of 4 gathers are done" in cli(f"{APPLY} --resume").out


def negated(path, keep_time):
    status = os.stat(path)
    gpuime.write(path + ".new", (old := gpuime.read(path)).with_data(-old.data))
    os.replace(path + ".new", path)
    os.utime(path, ns=(0, status.st_mtime_ns - (not keep_time) * 10**12))


@pytest.mark.parametrize(
    ("step", "change"),
    [
        ((Journal, "start"), lambda: negated("in/a.sgy", keep_time=False)),
        ((Journal, "add"), lambda: negated("in/a.sgy", keep_time=True)),
        ((Journal, "add"), lambda: os.unlink("in/b.sgy.gz")),
        ((Journal, "add"), lambda: shutil.copy("in/a.sgy", "in/c.sgy")),
    ],
)
def test_an_input_that_changes_gives_no_output(cli, folder, monkeypatch, step, change):
    before_each_step(monkeypatch, change, [step])
    assert "has changed" in cli(APPLY, status=2).err
    assert not list(Path().glob("*.json")) + list(Path("out").glob("*.sgy"))


def test_a_part_with_an_older_date_is_noticed_on_resuming(cli, folder, monkeypatch):
    interrupted(cli, monkeypatch)
    os.utime("in/a.sgy", (1e9, 1e9))
    assert "a.sgy is not as it was" in cli(f"{APPLY} --resume", status=2).err


def test_a_record_vouches_only_for_the_files_that_it_wrote(cli, folder):
    cli(APPLY)
    assert "complete already" in cli(f"{APPLY} --resume").out
    Path("out/a.sgy").write_bytes(bytes(Path("out/a.sgy").stat().st_size))
    assert "exists" in cli(f"{APPLY} --resume", status=2).err


def test_an_output_is_locked_by_its_real_path(cli, folder):
    Path("m").mkdir()
    for link, target in (("alias", "m"), ("link.sgy", "m/a.sgy")):
        os.symlink(target, link)
    with Guard() as guard:
        guard.claim([Path("m/a.sgy")])
        for rest in ("in other --multiples alias", "in/a.sgy alias/a.sgy", "in/a.sgy link.sgy"):
            assert "Another run" in cli(f"apply r.toml {rest} --overwrite", status=2).err
    with Guard() as guard:
        guard.claim([Path("m/a.sgy")], folder=Path("m"))
        for rest in ("in alias", "in/a.sgy alias/a.sgy"):
            assert "Another run" in cli(f"apply r.toml {rest} --overwrite", status=2).err
    assert not os.listdir("m") and not Path("other").exists()


def test_stale_files_among_the_outputs_are_named(cli, folder):
    assert "also holds" not in cli(APPLY).out
    os.rename("in/a.sgy", "in/mended.sgy")
    assert cli(f"{APPLY} --overwrite").out.count("also holds a.sgy,") == 2
