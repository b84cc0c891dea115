import copy
import pickle

from railnet.bounded import BoundedDict


def test_a_new_key_pushes_out_the_oldest_and_a_known_key_nothing():
    forgotten = []
    table = BoundedDict(2, on_forget=forgotten.append)
    table.update(a=1, b=2)
    table["a"] = 3
    assert (table, forgotten) == ({"a": 3, "b": 2}, [])
    table.setdefault("c", 4)
    assert (table, forgotten) == ({"b": 2, "c": 4}, [3])


def test_with_times_of_use_the_idle_half_goes():
    table = BoundedDict(4, last_used=int)
    table.update(a=9, b=1, c=8, d=2, e=0)
    assert table == {"a": 9, "c": 8, "e": 0}


def test_a_copy_keeps_the_entries_and_the_limit():
    table = BoundedDict(2)
    table.update(a=1, b=2)
    for other in (copy.deepcopy(table), pickle.loads(pickle.dumps(table))):
        other["c"] = 3
        assert other == {"b": 2, "c": 3}
