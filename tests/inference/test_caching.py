import numba
import pytest

from bayes_msgarch.inference import compiled


@pytest.fixture
def hits(tmp_path, monkeypatch):
    """Each call stands for a new process, and tells whether that found the code in the cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def run(sources="one release"):
        def double(x):
            return 2 * x

        monkeypatch.setattr(compiled, "source_hash", lambda _: sources)
        function = compiled.compile_cached(double)
        assert function(21) == 42
        return bool(function.stats.cache_hits)

    return run


def test_releases_keep_apart(hits):
    assert [hits(), hits("another"), hits(), hits("another")] == [False, False, True, True]


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_a_file_that_another_process_left_half_written_is_replaced(ending, hits, tmp_path):
    hits()
    (path,) = tmp_path.rglob(f"*.{ending}")
    path.write_bytes(path.read_bytes()[:40])
    assert [hits(), hits()] == [False, True]


@pytest.mark.parametrize("step", ["_CacheLocator.ensure_cache_path", "IndexDataCacheFile.save"])
def test_with_nowhere_to_write_it_compiles_each_time(step, hits, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(f"numba.core.caching.{step}", refuse)
    assert [hits(), hits()] == [False, False]
