"""Make new steps from known ones: other values, relations between fields, and random walks."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from random import Random

from railnet.fuzz.cases.mutations import mutate_bytes, mutate_field
from railnet.fuzz.cases.template import FuzzTemplate
from railnet.fuzz.learning.corpus import Corpus
from railnet.fuzz.learning.steps import FuzzStep, NumberField, StepForm
from railnet.fuzz.learning.sweeps import POPULAR
from railnet.fuzz.session import FuzzSession

_MAX_FIRST_STEPS = 200


class StepGrower:
    """Chooses steps and values, from the definition, the samples, the corpus and the replies."""

    def __init__(self, session: FuzzSession, corpus: Corpus) -> None:
        self._session, self._corpus = session, corpus
        self._forms: dict[int, StepForm] = {}
        self._known: defaultdict[str, list[int]] = defaultdict(list)
        """The values of each field in the samples and defaults."""
        steps = [FuzzStep.of(self.form(each)) for each in session.generator.templates()]
        for step in steps:
            for field in step.form.numbers:
                self._known[field.name].append(field.read(step.message.data))
        names = {(step.name, field.name) for step in steps for field in step.form.numbers}
        self._sharing = Counter(name for _, name in names)
        choices = (
            step.with_values([(field, raw)])
            for step in steps
            for field in step.form.choices[:2]
            for raw in list(field.leaf.enum.values() or (0, 1))[:6]
        )
        by_symbol: dict[str, FuzzStep] = {}
        for step in (*steps, *choices):
            by_symbol.setdefault(step.symbol, step)
        self.first_steps = list(by_symbol.values())[:_MAX_FIRST_STEPS]
        """Each message, with each value of its first enums."""
        self._plain = steps

    def form(self, template: FuzzTemplate) -> StepForm:
        if id(template) not in self._forms:
            self._forms[id(template)] = StepForm(template, self._session.options.fields)
        return self._forms[id(template)]

    def with_handles(self, step: FuzzStep, back: int = 0) -> FuzzStep:
        """A wide field that a reply also has is likely a handle or a token: return what came."""
        heard = self._session.peer.heard
        for field in step.form.numbers:
            if field.size > 256 and field.name in heard:
                step = step.taking(field.slot, field.name, back)
        return step

    # Walks

    def walk(self, start: list[FuzzStep], state: str, length: int, rng: Random) -> list[FuzzStep]:
        """Go on from these steps, mostly with some that worked in the state that is expected."""
        corpus, steps = self._corpus, start.copy()
        for _ in range(length):
            draw = rng.random()
            step = rng.choice(steps[-4:]) if draw < 0.15 and steps else None
            if 0.15 <= draw < 0.88:
                step = corpus.move(state, rng)
            steps.append(step := step or self._any_step(rng))
            if not step.wrong and (move := corpus.moves[state].get(step.symbol)):
                state = move[1]
        return self._with_one_index(steps, rng)

    def _any_step(self, rng: Random) -> FuzzStep:
        draw = rng.random()
        if draw < 0.35 and (entry := self._corpus.pick(rng, goal=draw < 0.2)):
            return entry.steps[-1]
        step = rng.choice(self.first_steps if draw < 0.7 else self._plain)
        if draw > 0.85 and (shape := self._session.generator.random_template(step.name, rng)):
            step = FuzzStep.of(self.form(shape))
        if step.form.numbers and rng.random() < 0.2:
            return self._with_any_reply(step, rng)
        return self.with_handles(step)

    def _with_one_index(self, steps: list[FuzzStep], rng: Random) -> list[FuzzStep]:
        """Steps act on each other when they name the same thing, so small fields get one number."""
        index, is_set = rng.choice((0, 1, 7, 255, rng.randrange(8), rng.randrange(256))), {}
        for place, step in enumerate(steps):
            if step.wrong or not step.form.numbers:
                continue
            values = []
            for field in step.form.numbers:
                name, draw = field.name, rng.random()
                if field.size > 256:
                    if draw < 0.12:
                        values.append((field, self._valid_value(field, rng)))
                    continue
                if name not in is_set:
                    is_set[name] = rng.random() < (0.8 if self._sharing[name] > 1 else 0.5)
                if draw < 0.1:
                    values.append((field, rng.randint(field.low, field.high)))
                elif is_set[name]:
                    values.append(
                        (field, field.high if index == 255 else field.low + index % field.size)
                    )
            if values:
                step = steps[place] = step.with_values(values)
            if step.message.takes and rng.random() < 0.2:
                steps[place] = self.with_handles(step, rng.randint(0, 2))
        return steps

    # Values

    def _valid_value(self, field: NumberField, rng: Random) -> int:
        value = self._value(field, rng)
        return value if field.low <= value <= field.high else rng.randint(field.low, field.high)

    def _value(self, field: NumberField, rng: Random) -> int:
        """A limit, or a value from the samples, the defaults, the replies or the target's code."""
        draw, peer, coverage = rng.random(), self._session.peer, self._session.target.coverage
        if draw < 0.3:
            whole = field.leaf.raw_range
            return rng.choice((field.low, field.high) * 2 + (0, whole[-1], whole[-1] // 2 + 1))
        if draw < 0.55 and self._known:
            return (
                rng.choice(self._known.get(field.name) or [0])
                if draw < 0.45
                else rng.choice(rng.choice(list(self._known.values())))
            )
        if draw < 0.7 and peer.heard:
            name = field.name if field.name in peer.heard else rng.choice(list(peer.heard))
            return peer.heard_value(name, rng.randrange(4)) or 0
        if draw < 0.85:
            return rng.choice(coverage.constants if coverage and coverage.constants else POPULAR)
        return rng.randint(field.low, field.high)

    def _with_any_reply(self, step: FuzzStep, rng: Random) -> FuzzStep:
        """The request may have another name for what the reply gave."""
        field, peer = rng.choice(step.form.numbers), self._session.peer
        names = [name for name in peer.heard if peer.bits_of(name) == field.slot.bits]
        return step.taking(field.slot, rng.choice(names), rng.choice((0, 0, 1))) if names else step

    # Mutations

    def mutate(self, step: FuzzStep, earlier: Iterable[FuzzStep], rng: Random) -> FuzzStep:
        form, draw = step.form, rng.random()
        numbers = form.numbers
        if not step.is_intact or (step.wrong and rng.random() < 0.5):
            step = FuzzStep.of(form)
        if draw < 0.4 and len(numbers) > 1:
            one, other = rng.sample(numbers, 2)
            return self._relate(step, one, other, rng)
        if draw < 0.55 and numbers:
            fields = rng.sample(numbers, min(rng.randint(1, 3), len(numbers)))
            values = [(f, self._value(f, rng) + rng.choice((0, 0, 0, 1, -1))) for f in fields]
            return step.with_values(values, f"{step.name} values")
        if draw < 0.65 and numbers:
            sources = [(f, each) for each in earlier if not each.wrong for f in each.form.numbers]
            if not sources or draw < 0.58:
                return self._with_any_reply(step, rng)
            source, origin = rng.choice(sources)
            value = source.read(origin.message.data) + rng.choice((0, 0, 1, -1))
            return step.with_values([(rng.choice(numbers), value)], f"{step.name} as earlier")
        template = replace(form.template, data=step.message.data)
        if draw < 0.88 and template.content:
            field = rng.choice(template.content)
            return step.damaged(mutate_field(template, field, rng)[1], field.name)
        return step.damaged(*mutate_bytes(template, rng)[::-1])

    def _relate(
        self, step: FuzzStep, one: NumberField, other: NumberField, rng: Random
    ) -> FuzzStep:
        data = step.message.data
        first = one.read(data) if rng.random() < 0.5 else self._valid_value(one, rng)
        second = other.read(data)
        relations = {
            "equal": (first, first),
            "one more": (first, first + 1),
            "one less": (first, first - 1),
            "swapped": (second, first),
            "sum at the limit": (first, other.high - first + rng.choice((0, 1, 2))),
            "sum overflows": (first, other.leaf.raw_range.stop - first),
            "far apart": (one.low, other.high),
        }
        name = rng.choice(list(relations))
        pair = " ".join(sorted((one.name, other.name)))
        values = zip((one, other), relations[name], strict=True)
        return step.with_values(values, f"{step.name} {pair} {name}")
