"""Choosing among helpers in compiled code, and leaving out those that a kernel cannot need."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

Helper = Callable[..., Any]
Suits = Callable[[int, set[type]], bool]


def by_kind(helpers: Sequence[Helper], suits: Suits = lambda kind, records: True) -> Helper:
    """One helper that takes an index among `helpers`, and passes the other arguments on to that one.

    Only those are compiled that `suits` accepts. It is asked with an index, and the classes of all the named tuples
    within the arguments. The caller must pass no other index.
    """

    def typed(typing: Any, kind: Any, *arguments: Any) -> Any:
        records = set(_records_in(arguments))
        calls = {own: _Call.of(typing, helper, arguments) for own, helper in enumerate(helpers) if suits(own, records)}
        result = typing.unify_types(*(call.signature.return_type for call in calls.values()))

        def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            answer = cgutils.alloca_once(builder, context.get_value_type(result))
            blocks = {own: builder.append_basic_block() for own in calls}
            end = builder.append_basic_block()
            switch = builder.switch(values[0], blocks[max(blocks)])
            for own, call in calls.items():
                switch.add_case(own, blocks[own])
                builder.position_at_end(blocks[own])
                returned = call.write(context, builder, values[1])
                builder.store(context.cast(builder, returned, call.signature.return_type, result), answer)
                builder.branch(end)
            builder.position_at_end(end)
            return builder.load(answer)

        return result(types.int64, types.StarArgTuple.from_types(arguments)), write

    return intrinsic(typed)


def either(first: Helper, second: Helper, second_if: Callable[[set[type]], bool]) -> Helper:
    """One of two helpers. Which one is settled as it is compiled, by the named tuples within its arguments."""

    def typed(typing: Any, *arguments: Any) -> Any:
        call = _Call.of(typing, second if second_if(set(_records_in(arguments))) else first, arguments)

        def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return call.write(context, builder, values[0])

        return call.signature.return_type(types.StarArgTuple.from_types(arguments)), write

    return intrinsic(typed)


class _Call(NamedTuple):
    """A call of a helper with arguments of the `given` types."""

    helper: types.Dispatcher
    given: Sequence[types.Type]
    signature: Any

    @classmethod
    def of(cls, typing: Any, helper: Helper, given: Sequence[types.Type]) -> "_Call":
        kind = types.Dispatcher(helper)
        return cls(kind, given, typing.resolve_function_type(kind, given, {}))

    def write(self, context: Any, builder: Any, arguments: Any) -> Any:
        each = zip(cgutils.unpack_tuple(builder, arguments), self.given, self.signature.args, strict=True)
        converted = [context.cast(builder, value, given, wanted) for value, given, wanted in each]
        return context.get_function(self.helper, self.signature)(builder, converted)


def _records_in(kinds: Iterable[types.Type]) -> Iterator[type]:
    for kind in kinds:
        if isinstance(kind, types.BaseNamedTuple):
            yield kind.instance_class
            yield from _records_in(kind.types)
