"""Explains why one end of a link cannot read the telegrams of the other."""

from railnet.wire import DAMAGE, Codec, Codecs


def why_unreadable(codec: Codec, payload: bytes, variants: Codec | None = None) -> str | None:
    """What the peer has sent, and what to change; None if the payload is undamaged.

    The peer's options are looked for among the variants of `variants`, by default of `codec`.
    """
    findings = codec.decode(payload).findings
    rules = {each.rule for each in findings}
    if rules.isdisjoint({*DAMAGE, "not-verified"}):
        return None
    fitted = (variants or codec).fit(payload)
    if any(each.rule in DAMAGE - {"bad-code"} for each in fitted.decode(payload).findings):
        known = Codecs().recognise(payload)
        if known and known.valid and known.codec != codec.name:
            return f"{known.codec}, not {codec.name}"
        return f"a telegram that is not {codec.name}: {findings[0].text}"
    other = {name: v for name, v in fitted.options.items() if codec.options.get(name) != v}
    if other:
        ours = ", ".join(f"{codec.name}.{name}={value}" for name, value in codec.options.items())
        theirs = " ".join(f"--set {codec.name}.{name}={value}" for name, value in other.items())
        return f"a telegram that does not fit {ours}; it would fit {theirs}"
    advice = key_advice(codec) or "check the definition"
    return f"a telegram whose check code does not match; {advice}"


def key_advice(codec: Codec) -> str:
    """Empty if the codec has no key."""
    secrets = [name for name, each in codec.parameters.declared.items() if each.secret]
    return " and ".join(f"check the key (--set {codec.name}.{name}=...)" for name in secrets)
