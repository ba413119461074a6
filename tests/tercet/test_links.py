from tercet.links import recommend

MS = 10**6
GROUPS = {"input": ["a"], "logic": ["a", "b", "c"], "output": ["d"]}
CHANNELS = [("input", "logic", 5 * MS, 0), ("logic", "output", 5 * MS, 0)]


def link(worst_ns, skew_ns, samples=10):
    return {"samples": samples, "worst_ns": worst_ns, "skew_ns": skew_ns}


def test_an_offset_covers_the_worst_link_of_its_group_and_is_not_guessed_for_a_dead_one():
    links = {("a", "b"): link(2 * MS, 0), ("a", "c"): link(MS, -MS // 4), ("b", "a"): link(99 * MS, 0)}
    links |= {("a", "d"): link(MS, 0), ("b", "d"): link(None, None, samples=0)}
    first, second = recommend(GROUPS, CHANNELS, links)
    assert first["recommended_offset_ns"] == 10 * MS
    assert (second["recommended_offset_ns"], second["unmeasured"]) == (None, [["b", "d"], ["c", "d"]])


def test_a_skew_that_is_unknown_is_not_taken_as_zero():
    first, _ = recommend(GROUPS, CHANNELS, {("a", "b"): link(MS, 0), ("a", "c"): link(MS, None)})
    assert (first["recommended_offset_ns"], first["unmeasured"]) == (None, [["a", "c"]])
