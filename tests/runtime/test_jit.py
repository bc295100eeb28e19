from pp_blackstart.runtime import jit


def test_code_compiles_where_no_cache_can_be_written():
    # numba finds no place for the cache of a function whose file is not there, as in a read-only install with no home.
    names = {}
    exec(compile("def double(x): return 2 * x", "no-such-file.py", "exec"), names)
    assert jit.compiled(names["double"])(21) == 42
