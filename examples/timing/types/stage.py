"""The blocks of the two reconstructed systems. Only their shape matters."""

from tercet import Block, Input, Output, OutputEvent, input_event


class Stage(Block):
    """Two tasks can share it: one passes from REQ to CNF, and the other from REQ2 to CNF2."""

    IN: int = Input("DINT")
    OUT: int = Output("DINT")
    CNF = OutputEvent("OUT")
    CNF2 = OutputEvent()

    @input_event("IN", emits=["CNF"])
    def REQ(self):
        self.OUT += 1
        self.CNF()

    @input_event(emits=["CNF2"])
    def REQ2(self):
        self.CNF2()


class NewStage(Stage):
    pass
