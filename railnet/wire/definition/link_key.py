"""Finds the link protocol of a definition, also for files older than the `link` key."""

from collections.abc import Iterable, Iterator

from railnet.wire.definition.schema import Definition, FieldList, FieldSpec


def link_of(
    chain: list[Definition], builtins: Iterable[Definition]
) -> tuple[str | None, tuple[str, ...]]:
    """The link protocol and the counters of a definition, which comes last after its envelopes.

    With no `link` key, a file that has all header fields of a built-in definition is a copy of it.
    """
    link = next((each.link.lower() for each in reversed(chain) if each.link), None)
    specs = [spec for each in chain for spec in _specs(each)]
    names = {spec.name for spec in specs}
    for builtin in builtins:
        header = [spec for spec in _specs(builtin) if spec.role or spec.counter]
        if builtin.link and link in (None, builtin.link) and names >= {s.name for s in header}:
            link, specs = builtin.link, specs + header
    counters = dict.fromkeys(spec.name for spec in specs if spec.counter and spec.name)
    return None if link == "none" else link, tuple(counters)


def _specs(definition: Definition) -> Iterator[FieldSpec]:
    pending: list[FieldList] = [
        definition.fields,
        *definition.layouts.values(),
        [*definition.types.values()],
    ]
    for specs in pending:
        for spec in (each for each in specs if isinstance(each, FieldSpec)):
            yield spec
            inner = (spec.fields, spec.otherwise, *(spec.cases or {}).values())
            pending += [each for each in inner if isinstance(each, list)]
