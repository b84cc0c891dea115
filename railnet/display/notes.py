"""Notes on how a capture was read."""

from collections import Counter

from railnet.validate.reader import NOT_RECOGNISED


def reading_notes(warnings: list[str], skipped: Counter[str], telegrams: int) -> list[str]:
    """Warnings about what was skipped; empty if the whole capture was read."""
    notes = list(warnings)
    if skipped:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in skipped.most_common())
        notes.append(f"skipped: {reasons}")
    if not telegrams:
        hint = "; name the codec with --codec, or add yours with --codec-file"
        notes.append(f"no telegram was recognised{hint * (NOT_RECOGNISED in skipped)}")
    return notes
