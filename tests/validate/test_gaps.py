from railnet.validate.streams.gaps import GapTracker


def test_each_missing_number_fills_its_gap_once_across_the_wrap():
    gaps = GapTracker(256)
    gaps.open(254, 4, "context", damaged=1)
    assert [bool(gaps.fill(n)) for n in (253, 255, 255, 1, 2)] == [False, True, False, True, False]
    assert (gaps[0].missing, gaps[0].context) == (1, "context")


def test_a_damaged_telegram_leaves_its_number_open():
    gaps = GapTracker()
    gaps.open(5, 2, None)
    assert gaps.fill(5, damaged=True).missing == 1
    assert gaps.fill(5)


def test_the_oldest_gap_is_handed_back_at_the_limit():
    gaps = GapTracker(limit=2)
    assert [gap and gap.first for gap in (gaps.open(n, 1, None) for n in (1, 3, 5))] == [
        None,
        None,
        1,
    ]
    assert gaps.fill(1) is None
