import pytest

from stl_pi2.cli.main import main


@pytest.fixture
def saved(tmp_path):
    def save(content, name="trace.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.fixture
def bag(tmp_path):
    from benchmarks.bag_writing import write_bag

    def write(messages, storage="mcap", name="bag"):
        return write_bag(tmp_path / name, sorted(messages, key=lambda m: m[0]), storage)

    return write


@pytest.fixture
def monitor(capsys, caplog):
    def run(*words):
        caplog.clear()
        status = main(["monitor", *map(str, words)])
        out, err = capsys.readouterr()
        return status, out, err + caplog.text

    return run
