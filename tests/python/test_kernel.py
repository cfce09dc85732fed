"""The Jupyter kernel, as Python's own clients see it."""

import os
import queue
import subprocess
import sys
from pathlib import Path

import jupyter_kernel_test
import nbclient
import nbformat
import pytest
from jupyter_client.blocking import BlockingKernelClient
from jupyter_client.connect import write_connection_file
from jupyter_client.manager import KernelManager, start_new_kernel
from jupyter_client.session import Session

TIMEOUT = 60


class TestConformance(jupyter_kernel_test.KernelTests):
    kernel_name = "egp"
    language_name = "rhai"
    file_extension = ".rhai"
    code_hello_world = 'print("hello, world")'
    code_stderr = 'warn("careful")'
    completion_samples = [{"text": "matern5", "matches": {"matern52"}}, {"text": "rbf(#{ v", "matches": {"variance"}}]
    complete_code_samples = ["1", "let a = 1;", "?rbf", ""]
    incomplete_code_samples = ["fn f(x) {", "[1, 2", "1 +", "let k = kernel(#{}, |x, y, p|", "`a"]
    invalid_code_samples = ["1 + )", "let var = 1", '"a']
    code_generate_error = "rbf(1)"
    code_execute_result = [{"code": "5 / 2", "result": "2.5"}]
    code_display_data = [
        {"code": "show(scatter([[1, 2]]));", "mime": "image/png"},
        {"code": "show(table(#{ a: [1] }));", "mime": "text/html"},
    ]
    code_inspect_sample = "rbf"
    code_history_pattern = "5 ? 2*"
    supported_history_operations = ("tail", "range", "search")


@pytest.fixture
def kernel():
    manager, client = start_new_kernel(kernel_name="egp")
    yield manager, client
    client.stop_channels()
    manager.shutdown_kernel(now=True)


def run(client, code, **options):
    """The reply's content, and the outputs."""
    outputs = []
    reply = client.execute_interactive(code, output_hook=outputs.append, timeout=TIMEOUT, **options)
    return reply["content"], [(m["msg_type"], m["content"]) for m in outputs if m["msg_type"] != "status"][1:]


def until(client, kind):
    while (message := client.get_iopub_msg(timeout=TIMEOUT))["msg_type"] != kind:
        pass
    return message["content"]


def test_a_fit_shows_progress_and_an_interrupt_loses_nothing(kernel):
    manager, client = kernel
    run(client, "let kept = 7;")
    client.execute(
        'print("started"); gp(rbf()).fit(bundled("nmf").subset(900), #{ optimizer: adam(#{ steps: 99999 }) })'
    )
    client.execute("kept = 0;")
    assert until(client, "stream")["text"] == "started\n"
    assert "/99999" in until(client, "update_display_data")["data"]["text/plain"]
    assert client.hb_channel.is_beating()
    manager.interrupt_kernel()
    first, second = (client.get_shell_msg(timeout=TIMEOUT)["content"] for _ in range(2))
    assert (first["ename"], second["status"]) == ("Interrupted", "aborted")
    assert run(client, "kept")[1][0][1]["data"]["text/plain"] == "7"


def test_tables_are_escaped_and_no_line_is_lost(kernel):
    html = run(kernel[1], 'table(#{ "<i>": ["<script>&"] })')[1][0][1]["data"]["text/html"]
    assert "<script>" not in html and "<i>" not in html and "&#60;script&#62;&#38;" in html
    outputs = run(kernel[1], "for i in 0..20000 { print(i) }")[1]
    assert "".join(content["text"] for _, content in outputs).split() == [str(i) for i in range(20000)]


def test_counts_silence_expressions_and_cursors(kernel):
    client = kernel[1]
    assert run(client, "let a = 1;")[0]["execution_count"] == 1
    reply, outputs = run(client, "print(a); a", silent=True, user_expressions={"good": "a + 1", "bad": "b"})
    assert (reply["execution_count"], outputs) == (1, [])
    assert reply["user_expressions"]["good"]["data"]["text/plain"] == "2"
    assert reply["user_expressions"]["bad"]["status"] == "error"
    reply = client.complete('"𝒳é"; rbf().gr + 1', 14, reply=True, timeout=TIMEOUT)["content"]
    assert (reply["matches"], reply["cursor_start"], reply["cursor_end"]) == (["gradient", "gram", "group_by"], 12, 14)


def test_a_wrong_signature_is_ignored(kernel):
    client = kernel[1]
    run(client, "let a = 1;")
    for key in (b"wrong", b""):
        Session(key=key).send(client.shell_channel.socket, "execute_request", {"code": "a = 2;"})
    assert run(client, "a")[1][0][1]["data"]["text/plain"] == "1"
    with pytest.raises(queue.Empty):
        client.get_shell_msg(timeout=0.2)


@pytest.mark.parametrize("kind", ["execute", "inspect", "complete", "is_complete", "history", "comm_info", "novel"])
def test_every_request_gets_a_reply(kernel, kind):
    client = kernel[1]
    client.shell_channel.send(client.session.msg(f"{kind}_request", {}))
    assert client.get_shell_msg(timeout=TIMEOUT)["msg_type"] == f"{kind}_reply"


def test_shutdown_ends_a_busy_kernel(kernel):
    manager, client = kernel
    client.execute('print("started"); loop { }')
    until(client, "stream")
    assert client.shutdown(restart=True, reply=True, timeout=TIMEOUT)["content"] == {"status": "ok", "restart": True}
    assert manager.provisioner.process.wait(TIMEOUT) == 0


def test_a_progress_bar_leaves_a_line_of_text(kernel):
    outputs = run(kernel[1], "sweep(#{ i: 0..4 }, |job| { sleep(0.3); #{} });")[1]
    assert all(content["data"]["text/plain"] for _, content in outputs)
    assert outputs[-1][1]["data"]["text/plain"].startswith("sweep ran for ")


def test_the_ipc_transport_survives_a_restart(tmp_path):
    manager = KernelManager(kernel_name="egp", transport="ipc", ip=str(tmp_path / "k"))
    manager.start_kernel()
    try:
        for _ in range(2):
            client = manager.client()
            client.start_channels()
            client.wait_for_ready(TIMEOUT)
            assert run(client, "6 * 7")[1][0][1]["data"]["text/plain"] == "42"
            client.stop_channels()
            manager.restart_kernel(now=True)
    finally:
        manager.shutdown_kernel(now=True)


def test_a_busy_kernel_ends_when_its_server_dies(tmp_path):
    file, _ = write_connection_file(str(tmp_path / "connection.json"), ip="127.0.0.1", key=b"key")
    server = subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE)
    process = subprocess.Popen(
        [os.environ["EGP"], "jupyter", "run", file], env=os.environ | {"JPY_PARENT_PID": str(server.pid)}
    )
    client = BlockingKernelClient(connection_file=file)
    try:
        client.load_connection_file()
        client.start_channels()
        client.wait_for_ready(TIMEOUT)
        client.execute('print("started"); loop { }')
        until(client, "stream")
        server.kill()
        assert process.wait(TIMEOUT) == 1
    finally:
        client.stop_channels()
        for child in (server, process):
            child.kill()
            child.wait()


def test_the_example_notebook(tmp_path):
    notebook = nbformat.read(Path(__file__).parents[2] / "docs/dipoles.ipynb", as_version=4)
    nbformat.validate(notebook)
    stored = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert all(cell.execution_count and cell.outputs for cell in stored), "run jupyter execute --inplace on it"
    nbclient.NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    kinds = {kind for cell in notebook.cells for output in cell.get("outputs", []) for kind in output.get("data", {})}
    assert {"image/png", "text/html"} <= kinds
