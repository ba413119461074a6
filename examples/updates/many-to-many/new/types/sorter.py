from tercet import Block, Output, OutputEvent, Var, input_event


class Sorter(Block):
    """Sends parts to two lanes in turn, and counts those of each."""

    LANE: int = Output("USINT")
    Parts: tuple[int, ...] = Var("ARRAY[0..1] OF UDINT")
    SORTED = OutputEvent("LANE")

    @input_event()
    def PART(self) -> None:
        self.LANE = 1 - self.LANE
        self.Parts = tuple(count + (lane == self.LANE) for lane, count in enumerate(self.Parts))
        self.SORTED()
