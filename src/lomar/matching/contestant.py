"""What experts and policies have in common."""

from torch import Tensor, nn

from lomar.errors import InputError
from lomar.matching.promise import DISPOSAL_MODES


class Contestant(nn.Module):
    uses_item_statistics = False  # if true, it is refused any items but those that it was fitted on
    disposal_modes: tuple[str, ...] = DISPOSAL_MODES  # in which it makes sense

    @property
    def has_compiled_form(self) -> bool:
        """A subclass may have changed the rule, so it does not inherit its parent's."""
        return "form" in vars(type(self)) or "compiled" in vars(type(self))

    def check_disposal(self, disposal: str) -> None:
        if disposal not in self.disposal_modes:
            needed = " or ".join(self.disposal_modes)
            raise InputError(f"{type(self).__name__} does not go with disposal={disposal}, but disposal={needed}.")

    def item_figures(self) -> list[Tensor]:
        """A few of its statistics, each [U], by which a typical item is picked to stand in for a new one."""
        return []

    def take_items(self, items: Tensor) -> None:
        """From now on, item u has the statistics that `items[u]` had. Only needed with `uses_item_statistics`."""
        raise InputError(f"{type(self).__name__} cannot take other items than its own: it has no method take_items.")
