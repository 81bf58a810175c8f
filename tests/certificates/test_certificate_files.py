"""Saving certificates, and reading files that were saved again, damaged or made too large."""

import gzip
import json
import os
import random
import shutil
import subprocess
import sys

import pytest

from pyomo_recr.certificates import document, verifier
from pyomo_recr.certificates.explain import explain
from tests.certificates.second_verifier import second_opinion
from tests.certificates.specimens import (
    INF,
    SAMPLE,
    SAMPLES,
    certify,
    farkas,
    make_problem,
    paper_example,
    sample,
    saved,
)

TEXT = SAMPLE.read_text(encoding="utf-8")
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


def verify(folder, content, **options):
    (folder / "file.json").write_bytes(content.encode() if isinstance(content, str) else content)
    return verifier.verify(folder / "file.json", **options)


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le"])
def test_a_file_saved_again_reads_alike(tmp_path, encoding, mark, newline):
    verdict, read = verify(tmp_path, (mark + TEXT).replace("\n", newline).encode(encoding))
    assert (verdict.status, read) == ("exact", sample())


def test_a_legacy_code_page_is_refused_and_not_guessed(tmp_path):
    verdict, _ = verify(tmp_path, TEXT.encode("cp1252"))
    assert verdict.status == "unreadable" and "UTF-8" in verdict.reason


def test_every_truncation_is_refused(tmp_path):
    data = TEXT.rstrip().encode()
    for length in range(len(data)):
        verdict, _ = verify(tmp_path, data[:length])
        assert verdict.status == "unreadable" and "cut short" in verdict.reason


REFUSALS = {
    "version 3 is unknown": lambda: TEXT.replace('"version": 1', '"version": 3'),
    "not a pyomo-recr certificate": lambda: "[]",
    "same key twice": lambda: TEXT.replace('"lower":0.25', '"lower":0,"lower":0.25'),
    "NaN is not a finite": lambda: TEXT.replace("0.25", "NaN"),
    "a number is not a finite": lambda: TEXT.replace("0.25", "1e999999999"),
    "limit of 100 digits": lambda: TEXT.replace("0.25", "1" * 10**6),
    "limit of 25,000 digits": lambda: TEXT.replace("0xa", "0x" + "a" * 10**6),
    "limit of 6 levels": lambda: "[" * 10**6,
    "limit of 20,000,000 values": lambda: "[" + "[]," * (5 * 10**6) + "[]]",
    "limit of 4,000,000 entries": lambda: TEXT.replace("[1.0,0.5]", "[" + "1," * (4 * 10**6) + "1]"),
    "steps, past the limit": lambda: json.dumps(
        {
            **sample(),
            "rows": [{"name": "", "columns": [0] * 50_000, "coefficients": [1] * 50_000}],
            "proof": [{"rows": [0], "weights": ["0x1"]}] * 50_000,
        }
    ),
}


def refusal_under_a_memory_cap(path):
    script = (
        "import resource, runpy, sys; resource.setrlimit(resource.RLIMIT_AS, (150 * 2**20,) * 2);"
        "runpy.run_path(sys.argv.pop(1), run_name='__main__')"
    )
    run = subprocess.run([sys.executable, "-I", "-S", "-c", script, verifier.__file__, path], capture_output=True)
    assert (run.returncode, run.stderr) == (4, b"")
    return run.stdout.decode()


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
class TestUnderAMemoryCap:
    @pytest.mark.parametrize("reason", REFUSALS)
    def test_a_refusal_names_its_cause(self, tmp_path, reason):
        (tmp_path / "file.json").write_text(REFUSALS[reason](), encoding="utf-8")
        assert reason in refusal_under_a_memory_cap(tmp_path / "file.json")

    def test_a_huge_file_is_not_read(self, tmp_path):
        with open(tmp_path / "file.json", "wb") as file:
            file.truncate(2**28 + 1)
        assert "limit of 268,435,456 bytes" in refusal_under_a_memory_cap(tmp_path / "file.json")

    def test_running_out_of_memory_is_a_refusal(self, tmp_path):
        (tmp_path / "file.json").write_text("[" + "{}," * (3 * 10**6) + "{}]")
        assert "out of memory" in refusal_under_a_memory_cap(tmp_path / "file.json")


def test_the_limits_can_be_lifted(tmp_path):
    assert verify(tmp_path, TEXT.replace("0xa", "0x" + "a" * 30_000), limits=False)[0].status == "exact"


def mutated_value(name, rng):
    junk = [None, True, -1, 0, 1, 2, 4, 2**53, 10**99, -0.0, 0.5, 1e308, 5e-324, "", "upper", "-0x3", "\ud800", [], {}]
    junk += ["0x0", "0x7", "lower", "maximize", 12, 13]
    claim = {**sample(name), **rng.choice([{}, {"size": 100}])}
    for _ in range(rng.randint(1, 2)):
        parent = claim[rng.choice(["sums", "proof"])] if "sums" in claim and rng.random() < 0.5 else claim
        while isinstance(parent, dict | list) and parent:
            key = rng.choice(list(parent) if isinstance(parent, dict) else range(len(parent)))
            if isinstance(parent[key], dict | list) and parent[key] and rng.random() > 0.1:
                parent = parent[key]
            elif rng.random() < 0.2:
                del parent[key]
                break
            else:
                parent[key] = rng.choice(junk)
                break
        if "proof" not in claim:
            break
    return json.dumps(claim)


def mutated_bytes(name, rng):
    data = bytearray(SAMPLE.with_stem(name).read_bytes())
    at = rng.randrange(len(data))
    data[at : at + rng.randint(0, 2)] = rng.choice([rng.randbytes(1), b"", b"-", b"9", b"e9", b'"', b"\0", b"[", b"}"])
    return bytes(data)


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("mutated", [mutated_value, mutated_bytes])
def test_fuzzed_files_get_the_right_verdict_and_an_explanation(tmp_path, mutated, name):
    seen = set()
    for seed in range(1200 * int(os.environ.get("RECR_SEEDS", 1))):
        verdict, read = verify(tmp_path, mutated(name, random.Random(seed)))
        seen.add(verdict.status)
        assert verdict.status == "unreadable" or verdict.status == second_opinion(read), seed
        assert all(line.isprintable() for line in explain(read, verdict).split("\n")), seed
    assert seen >= {"exact", "false", "unreadable"}


@pytest.mark.parametrize("name", SAMPLES)
def test_a_gzipped_file_reads_alike(tmp_path, name):
    verdict, read = verify(tmp_path, gzip.compress(SAMPLE.with_stem(name).read_bytes()))
    assert (verdict.status, read) == ("exact", sample(name))


def test_a_damaged_gzip_file_is_named_as_such(tmp_path):
    data = gzip.compress(TEXT.encode())
    for damaged in data[:5], data[:-20], data[:-1], data[:30] + b"\xff" * 8 + data[38:], data + b"junk":
        assert "gzip file is cut short, or damaged" in verify(tmp_path, damaged)[0].reason


def test_the_size_limit_holds_for_what_gzip_unpacks(tmp_path, monkeypatch):
    monkeypatch.setattr(verifier, "MAX_BYTES", 10**6)
    data = gzip.compress(TEXT.encode() + b" " * 10**6)
    assert "limit of 1,000,000 bytes" in verify(tmp_path, data)[0].reason and verify(tmp_path, data, limits=False)[0]


@pytest.mark.parametrize(
    ("layout", "kind"), [("zip", "zip"), ("tar", "tar"), ("gztar", "tar"), ("bztar", "bzip2"), ("xztar", "xz")]
)
def test_any_other_archive_is_named(tmp_path, layout, kind):
    archive = shutil.make_archive(tmp_path / "proof", layout, SAMPLE.parent, SAMPLE.name)
    assert f"a {kind} archive; unpack it" in verifier.verify(archive)[0].reason


def test_long_runs_of_digits_in_strings_are_no_numbers(tmp_path):
    assert verify(tmp_path, TEXT.replace('"link"', '"\\\\\\" ' + "1" * 200 + '\\\\"'))[0].status == "exact"


def test_numbers_are_stored_without_loss(tmp_path):
    numbers = [0.1 + 0.2, 1 / 3, 5e-324, 1.7e300]
    problem = make_problem([numbers], {**dict.fromkeys(range(4), (-INF, 0)), 4: (2e300 / 3, INF)})
    (row,) = saved(certify(problem, [farkas({0: 1})]), tmp_path)["rows"]
    assert (row["coefficients"], row["lower"]) == (numbers, 2e300 / 3)


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_an_interrupted_save_leaves_the_old_file_whole(tmp_path, monkeypatch, failure):
    def lines(_):
        yield "{" * 100_000
        raise failure

    (path := tmp_path / "proof.json").write_text("old")
    monkeypatch.setattr(document, "_lines", lines)
    with pytest.raises(type(failure)):
        certify(*paper_example()).save(path)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


def test_a_missing_folder_is_reported_under_the_given_path(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"proof\.json"):
        certify(*paper_example()).save(tmp_path / "missing" / "proof.json")


@posix
def test_saving_keeps_a_link_and_the_mode_of_its_target(tmp_path):
    target, link = tmp_path / "target.json", tmp_path / "link.json"
    target.touch(0o600)
    link.symlink_to(target)
    certify(*paper_example()).save(link)
    assert link.is_symlink() and target.stat().st_mode & 0o777 == 0o600 and verifier.verify(target)[0]


@posix
def test_saving_writes_through_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        certify(*paper_example()).save(pipe)
        assert second_opinion(json.load(reader)) == "exact" and pipe.is_fifo()
