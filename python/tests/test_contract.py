"""What every backend does, in a sandbox with no row."""

import json
import os
import signal
import socket
import subprocess
import sys
import warnings

import pytest
from support import processes_with, sh, wait_until

import prebake

ODD = "a b,c=d $(touch /tmp/ran) 'x' \"y\"\nz"
ON_THE_HOST = ("native", "local", "bubblewrap")


@pytest.fixture(scope="session")
def plain(config, tmp_path_factory):
    cwd = str(tmp_path_factory.mktemp("a folder")) if config["environment_class"] != "native" else "/tmp"
    with pytest.MonkeyPatch.context() as patch:
        for name in ("FORWARDED", "OUTRANKED", "KEPT_BACK"):
            patch.setenv(name, "the host's")
        keys = {
            "env": {"ODD": ODD, "OUTRANKED": 1},
            "forward_env": ["FORWARDED", "OUTRANKED", "UNSET"],
            "cwd": cwd,
        }
        sandbox = prebake.get_environment({**config, **keys})
    with sandbox:
        yield sandbox


def backend(sandbox):
    return sandbox.environment["environment_class"]


def test_streams_are_merged_in_order(plain):
    command = "for n in 1 2 3; do echo o$n; echo e$n >&2; done; echo last > /dev/stderr; exit 3"
    expected = {"output": "o1\ne1\no2\ne2\no3\ne3\nlast\n", "returncode": 3, "exception_info": ""}
    assert plain.execute({"command": command}) == expected
    assert plain.execute({}) == {"output": "", "returncode": 0, "exception_info": ""}


def test_output_is_decoded_leniently_and_there_is_no_input(plain):
    assert sh(plain, r"cat; printf 'é\377\0\r\n.'") == "é\ufffd\0\r\n."


def test_signals_are_reported_in_one_way(plain):
    commands = ["kill -9 $$", "kill 0", "kill -INT $$", "no-such-program"]
    assert [plain.execute(command)["returncode"] for command in commands] == [137, 143, 130, 127]


def test_variables_arrive_as_they_are(plain):
    assert sh(plain, 'printf %s "$ODD|$FORWARDED|$OUTRANKED|${UNSET-none}"') == f"{ODD}|the host's|1|none"
    assert sh(plain, "echo $KEPT_BACK") == ("the host's" if backend(plain) == "local" else "")


def test_a_command_takes_input_and_variables_and_gives_its_errors_apart(plain):
    script = 'wc -c; printf %s "$OWN" >&2; exit 3'
    ran = plain.execute(script, input=bytes(range(256)) * 1000, env={"OWN": ODD}, separate_stderr=True)
    assert (ran["output"].strip(), ran["stderr"], ran["returncode"]) == ("256000", ODD, 3)
    ran = plain.execute('cat >&2; echo "${OWN-gone}"', input="caf\u00e9 ")
    assert ran == {"output": "caf\u00e9 gone\n", "returncode": 0, "exception_info": ""}
    ran = plain.execute("cat; echo early >&2; sleep 60", timeout=3, separate_stderr=True)
    assert (ran["stderr"], ran["extra"]["exception_type"]) == ("early\n", "TimeoutExpired")
    with pytest.raises(prebake.Error, match="cannot name a variable"):
        plain.execute("true", env={"A=B": ""})


def test_files_last_and_the_shell_does_not(plain):
    sh(plain, "mkdir inner; echo kept > inner/file; cd inner; export GONE=1")
    assert sh(plain, "echo $PWD$GONE") == plain.environment["cwd"]
    assert sh(plain, "cat file", cwd="inner") == "kept"
    assert sh(plain, "pwd", cwd="/usr") == "/usr"
    if backend(plain) != "local":
        sh(plain, "echo 1 > /tmp/note; echo 2 > ~/note")
        assert sh(plain, "cat /tmp/note ~/note") == "1\n2"


def test_a_missing_folder_is_no_exit_code(plain):
    result = plain.execute("true", "/no/such/folder")
    assert (result["returncode"], result["extra"]["exception_type"]) == (-1, "BackendError")
    assert "/no/such/folder does not exist" in result["exception_info"]


def test_a_timeout_keeps_the_output_and_ends_only_its_own_processes(plain):
    sh(plain, "sleep 71001 > /dev/null 2>&1 &")
    result = plain.execute("echo so far; (setsid env -i sleep 71002 &); trap '' TERM; sleep 71002", timeout=2)
    assert (result["output"], result["returncode"]) == ("so far\n", -1)
    assert (result["exception_info"], result["extra"]["exception_type"]) == (
        "timed out after 2 s",
        "TimeoutExpired",
    )
    assert processes_with("71002") == 0
    assert processes_with("71001") == (0 if backend(plain) == "contree" else 1)
    sh(plain, "pkill -f '^sleep 71001'; true")


def test_a_background_child_holds_nothing_up_and_may_go_on_writing(plain):
    child = "until [ -e go ]; do sleep 0.05; done; seq 100000 && touch written"
    assert sh(plain, f"({child}) & echo returned") == "returned"
    if backend(plain) != "contree":
        assert sh(plain, "touch go; until [ -e written ]; do sleep 0.05; done") == ""


def test_a_command_of_a_megabyte(plain):
    assert sh(plain, f"wc -c <<'END'\n{'x' * (1 << 20)}\nEND") == str((1 << 20) + 1)


def test_output_is_capped_and_says_so(plain):
    assert len(sh(plain, "head -c 3000000 /dev/zero")) == 3_000_000
    output = sh(plain, "echo first; yes | head -c 40000000; echo last", timeout=120)
    assert output.startswith("first\ny\n") and output.endswith("y\nlast")
    assert "output dropped]" in output and 15 << 20 < len(output) < 17 << 20


def test_files_are_read_and_written_exactly(plain):
    content = bytes(range(256)) * 8000
    plain.write("new folder/-it's $HOME", content)
    assert plain.read_bytes("new folder/-it's $HOME") == content
    assert sh(plain, "cat new*/-it* | wc -c") == str(len(content))
    with pytest.raises(prebake.Error, match="cannot read absent: there is no such file"):
        plain.read("absent")


def test_the_interpreter_and_the_timeout_are_keys(config):
    with prebake.get_environment({**config, "interpreter": ["perl", "-e"], "timeout": 2}) as sandbox:
        assert sh(sandbox, "print 6 * 7") == "42"
        assert sandbox.execute("sleep 100", timeout=0)["exception_info"] == "timed out after 2 s"


def test_a_pasted_block_works_and_the_network_is_off_or_said_to_be_on(config):
    name = config["environment_class"]
    other_key = "exec_args" if name == "bubblewrap" else "wrapper_args"
    with pytest.raises(prebake.Error, match="did you mean `limits`"):
        prebake.get_environment({**config, "limit": {"memory": "1G"}})
    with socket.create_server(("", 0)) as listener, warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        # The host, as seen from its own network and from Docker's.
        hosts, port = "127.0.0.1 172.17.0.1", listener.getsockname()[1]
        dial = f'for host in {hosts}; do timeout 2 bash -c "echo > /dev/tcp/$host/{port}" && exit; done'
        with prebake.get_environment({**config, other_key: []}) as sandbox:
            assert sandbox.execute(dial)["returncode"] == 0
        assert [str(warning.message) for warning in heard] == [
            f"the {name} backend has no use for `environment.{other_key}`"
        ]
        with prebake.get_environment({**config, "network": False}) as sandbox:
            admitted = any("cannot turn the network off" in warning for warning in sandbox.warnings)
            assert (sandbox.execute(dial)["returncode"] == 0) == admitted == (name == "swerex_docker")


@pytest.mark.filterwarnings("ignore:the .* backend cannot limit")
def test_a_limit_holds_or_is_said_not_to(config):
    held = {
        "docker": "memory processes",
        "swerex_docker": "memory processes",
        "swerex_modal": "memory",
        "local": "memory processes",
    }
    held = held.get(
        config["environment_class"], "memory processes disk" * (config["environment_class"] in ON_THE_HOST)
    )
    breaches = {
        "memory": "{ head -c 600000000 /dev/zero; sleep 2; } | tail -c 600000000 > /dev/null",
        "disk": "head -c 50000000 /dev/zero > /tmp/large",
        "processes": "perl -e 'for (1..300) { defined($child = fork) or die; $child or sleep 2, exit } wait'",
    }
    with prebake.get_environment(
        {**config, "limits": {"memory": "200M", "processes": 60, "disk": "10M"}}
    ) as sandbox:
        for name, command in breaches.items():
            assert any(f"cannot limit {name}" in warning for warning in sandbox.warnings) == (
                name not in held
            )
            if name in held:
                assert (
                    sh(
                        sandbox,
                        "rm -f /tmp/large; echo within"
                        if name == "processes" and "disk" in held
                        else "echo within",
                    )
                    == "within"
                )
                assert sandbox.execute(command)["returncode"] != 0


def test_exec_and_shell_need_no_row(config, site):
    given = ["--environment", site.write("mini.yaml", {"agent": {"step_limit": 1}, "environment": config})]
    answer = site.ok(
        "exec",
        *given,
        "--environment",
        "env.WHO=me",
        "--json",
        "--",
        "sh",
        "-c",
        "echo $WHO $0; exit 4",
        "a b",
    )
    assert json.loads(answer) == {"output": "me a b\n", "returncode": 4, "exception_info": ""}
    late = site.run("exec", *given, "--timeout", "1.5", "--", "sh", "-c", "echo so far; sleep 71003")
    assert (late.returncode, late.stdout, processes_with("71003")) == (124, "so far\n", 0)
    shell = site.run("shell", *given, input="echo $((6 * 7))\nexit 5\n")
    assert (shell.returncode, shell.stdout) == (5, "42\n")


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT], ids=["killed", "interrupted"])
def test_a_sandbox_ends_with_its_owner(config, ending, request):
    name = config["environment_class"]
    script = "import json, sys, prebake; prebake.get_environment(json.load(sys.stdin)).execute('sleep 71004', '', 900)"
    env = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    owner = subprocess.Popen(
        [sys.executable, "-c", script], stdin=subprocess.PIPE, stderr=subprocess.DEVNULL, env=env
    )
    before = leftovers(name, request)
    with owner.stdin as pipe:
        pipe.write(json.dumps(config).encode())
    wait_until(lambda: processes_with("71004") == 1)
    owner.send_signal(ending)
    owner.wait()
    if ending == signal.SIGKILL:
        wait_until(lambda: leftovers(name, request) == before)
    assert leftovers(name, request) == before
    wait_until(lambda: processes_with("71004") == 0)


def test_nothing_is_left_even_when_prebake_itself_is_killed(config, site, request):
    name = config["environment_class"]
    given = ["--environment", site.write("mini.yaml", {"environment": config})]
    before = leftovers(name, request)
    # Only ConTree waits for its deadline, since nothing on this host holds its runs.
    process = site.start("exec", *given, "--timeout", 4 if name == "contree" else 900, "--", "sleep", "71005")
    wait_until(lambda: is_sleeping("71005"))
    process.kill()
    process.communicate()
    wait_until(lambda: processes_with("71005") == 0 and leftovers(name, request) == before)


def is_sleeping(seconds):
    return subprocess.run(["pgrep", "-xf", f"sleep {seconds}"], capture_output=True).returncode == 0


def leftovers(name, request):
    if name in ("swerex_modal", "contree"):
        return request.getfixturevalue(name.removeprefix("swerex_")).running()
    listings = {
        "singularity": "singularity instance list",
        "docker": "docker ps -aq",
        "swerex_docker": "docker ps -aq",
    }
    return subprocess.check_output(listings.get(name, "true").split())
