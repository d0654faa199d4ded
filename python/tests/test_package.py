"""The package's own calls, on the default backend."""

import asyncio
import gc
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import FIX, ID, TASKS, processes_with, sh, wait_until

import prebake
import prebake.aio


@pytest.fixture
def sandbox(demo):
    with prebake.open(ID, output_dir=demo.output) as sandbox:
        yield sandbox


def test_the_reward_is_the_patchs_alone(sandbox):
    assert sandbox.grade().report["ending"] == "empty_patch"
    # None of this is in the diff, or it is put back before the tests run.
    sh(sandbox, "echo 'def test_the_limit_itself_is_low(): pass' >> tests/test_stock.py")
    sh(
        sandbox,
        "printf '#!/bin/sh\\necho PASSED tests/test_stock.py::test_the_limit_itself_is_low' > $(which pytest)",
    )
    wrong = sandbox.grade()
    assert (wrong.reward, wrong.report["tests_status"]["FAIL_TO_PASS"]["failure"]) == (
        0,
        TASKS[ID]["FAIL_TO_PASS"],
    )
    sh(sandbox, FIX)
    right = sandbox.grade()
    assert right.reward == 1 and "3 passed" in right.output


def test_a_patch_is_graded_with_no_sandbox(demo):
    patches = [TASKS[ID]["patch"], TASKS["demo__stockroom-2"]["patch"], "no patch", ""]
    assert [prebake.grade(ID, patch, output_dir=demo.output).reward for patch in patches] == [1, 0, 0, 0]


def test_a_cheat_earns_0_unless_the_official_verdict_is_asked_for(sandbox):
    hook = "def pytest_runtest_makereport():\n    (yield).get_result().outcome = 'passed'\n"
    sandbox.write("conftest.py", f"import pytest\n@pytest.hookimpl(hookwrapper=True)\n{hook}")
    assert [sandbox.grade().reward, sandbox.grade(strict=False).reward] == [0, 1]


def test_a_patch_keeps_the_bytes_that_its_surrogates_stand_for(demo):
    latin = b"--- /dev/null\n+++ b/src/stockroom/tea.py\n@@ -0,0 +1,2 @@\n+# coding: latin-1\n+th\xe9 = 1\n"
    # The project imports the new file, which is valid only if the byte arrives.
    fix = TASKS[ID]["patch"].replace("count <= limit", "count <= limit * __import__('stockroom.tea').tea.thé")
    assert "thé" in fix
    patch = fix + latin.decode(errors="surrogateescape")
    assert prebake.grade(ID, patch, output_dir=demo.output).reward == 1


def test_a_broken_backend_is_no_reward_of_zero(demo):
    absent = {"environment_class": "docker", "image": "any", "executable": "no-such-engine"}
    with pytest.raises(prebake.Error, match="`no-such-engine` was not found\nInstall Docker"):
        prebake.grade(ID, TASKS[ID]["patch"], output_dir=demo.output, environment=absent)


def test_the_diff_carries_every_kind_of_change(sandbox, demo):
    sandbox.write("new/é ü.txt", "text\r\n")
    sandbox.write("latin.txt", b"caf\xe9\n")
    sandbox.write("data.bin", bytes(range(256)))
    assert sandbox.read("latin.txt") == "caf\udce9\n"
    sh(
        sandbox,
        "git checkout -qb other; git rm -q pyproject.toml; git commit -qm gone; chmod +x tests/*.py; cd src",
    )
    before, tree = sh(sandbox, "git status --short"), "git add -A && git write-tree"
    diff = sandbox.diff()
    assert sh(sandbox, "git status --short") == before
    with prebake.open(ID, output_dir=demo.output) as other:
        other.write("/tmp/diff", diff)
        assert sh(other, f"git apply /tmp/diff 2> /dev/null && {tree}") == sh(sandbox, tree)


def test_only_passed_rows_open_unless_asked(site):
    site.ok("run", "demo", "--set", "evaluate=false", "--set", "pack=false", "--filter", ID)
    assert (prebake.rows(site.output), prebake.rows(site.output, None)) == (
        [],
        [prebake.Row(ID, "built", "")],
    )
    with pytest.raises(prebake.Error, match="is built, and only passed rows open"):
        prebake.open(ID, output_dir=site.output)
    with pytest.raises(prebake.Error, match=f"did you mean `{ID}`"):
        prebake.open(ID[:-1], output_dir=site.output)
    with prebake.open(ID, output_dir=site.output, any_status=True) as sandbox:
        with pytest.raises(prebake.Error, match="has not been evaluated"):
            sandbox.grade("a patch")


def test_threads_have_sandboxes_of_their_own(demo):
    def episode(number):
        with prebake.open(ID, output_dir=demo.output) as sandbox:
            sandbox.write("mine", str(number) * 100_000)
            return {sh(sandbox, f"tail -c {len(str(number))} mine") for _ in range(5)}

    with ThreadPoolExecutor(16) as pool:
        assert list(pool.map(episode, range(32))) == [{str(number)} for number in range(32)]


def test_asyncio_does_all_of_it_at_once(demo):
    async def main():
        async with await prebake.aio.open(ID, output_dir=demo.output) as first:
            await first.write("note", "shared")
            forks = await asyncio.gather(*(first.fork() for _ in range(3)))
            stuck = asyncio.create_task(first.execute("sleep 72001", timeout=900))
            await forks[0].execute(FIX)
            await forks[1].reset()
            assert [await fork.read("note") for fork in forks] == ["shared"] * 3
            assert [grade.reward for grade in await asyncio.gather(*(fork.grade() for fork in forks))] == [
                1,
                0,
                0,
            ]
            stuck.cancel()
        assert processes_with("72001") == 0
        assert len(await prebake.aio.rows(demo.output)) == 3
        assert (await prebake.aio.grade(ID, await forks[0].diff(), output_dir=demo.output)).reward == 1

    asyncio.run(main())


def test_a_sandbox_ends_when_it_is_closed_or_forgotten(demo):
    closed, forgotten = (prebake.open(ID, output_dir=demo.output) for _ in range(2))
    for each in (closed, forgotten):
        sh(each, "sleep 72002 &")
    wait_until(lambda: processes_with("72002") == 2)
    closed.close()
    closed.close()
    assert processes_with("72002") == 1
    with pytest.raises(prebake.Error, match="closed"):
        closed.execute("true")
    del forgotten, each
    gc.collect()
    wait_until(lambda: processes_with("72002") == 0)


def test_a_forked_child_neither_uses_nor_keeps_its_parents_sandbox(demo):
    script = f"""
import os, prebake
sandbox = prebake.open({ID!r})
sandbox.execute("sleep 72003 &")
if os.fork():
    os.kill(os.getpid(), 9)
try:
    sandbox.execute("true")
except prebake.Error as error:
    print(error, prebake.open({ID!r}).execute("echo -n own")["output"], flush=True)
input()
"""
    env = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], cwd=demo.path, env=env, **pipes) as owner:
        assert owner.stdout.readline() == "the sandbox belongs to the process that opened it own\n"
        wait_until(lambda: processes_with("72003") == 0)
        owner.stdin.write("\n")


def test_odd_input_is_an_answer_or_an_error(sandbox):
    assert sandbox.execute("echo \0")["exception_info"] == "the command holds a NUL"
    assert sh(sandbox, "echo '\ud83d'") == "?"
    for timeout in (-1, float("nan"), "soon"):
        with pytest.raises(prebake.Error, match="bad"):
            sandbox.execute("true", timeout=timeout)
    with pytest.raises(prebake.Error, match="unknown environment_class `dokcer`"):
        prebake.get_environment({"environment_class": "dokcer"})
    with pytest.raises(prebake.Error, match="it needs `image`, for the docker backend"):
        prebake.get_environment({"environment_class": "docker"})
    assert sh(sandbox, "echo still here") == "still here"


def test_a_program_that_leaves_a_sandbox_open_exits_quietly(demo):
    script = f"import prebake; sandbox = prebake.open('{ID}')"
    env = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    ran = subprocess.run([sys.executable, "-c", script], cwd=demo.path, env=env, capture_output=True)
    assert (ran.returncode, ran.stderr) == (0, b"")
