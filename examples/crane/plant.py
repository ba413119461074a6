"""A portal crane with a feed conveyor and two stations, behind one remote I/O module.

The drives do what the coils say and have no interlocks. Whatever would damage a real crane raises Accident.
"""

LEFT, RIGHT, UP, DOWN, MAGNET, CONVEYOR = range(6)
PLACES = ("the feed", "station 1", "station 2")

SWITCH_REACH = 0.1
"""How far from a place its position switch is on. Places are 1 apart."""
TRAVEL_SPEED, CREEP_SPEED = 2.0, 0.4
"""The trolley creeps while it is on a switch."""
HOIST_SPEED = 3.0
FEED_S, PROCESS_S = 1.5, 3.8


class Accident(Exception):
    pass


class Crane:
    def __init__(self) -> None:
        self.coils = [False] * 6
        self.discrete_inputs = [False] * 8
        """A piece at each of the three places; the trolley at each; the hoist up; the hoist down."""
        self.input_registers = [0, 0]
        """How many pieces each station has been given."""
        self.x, self.height = 0.0, 1.0
        self.carries = False
        self.pieces = [False, False, False]
        self.progress_s = [0.0, 0.0, 0.0]
        """How long the next piece has been fed, and how long each station has worked on its own."""
        self.picture = ""

    def step(self, seconds: float) -> None:
        coils = self.coils
        if (coils[LEFT] and coils[RIGHT]) or (coils[UP] and coils[DOWN]):
            raise Accident("opposed motor commands")
        self._switch_magnet(coils[MAGNET])
        self._travel((coils[RIGHT] - coils[LEFT]) * seconds)
        self._hoist((coils[UP] - coils[DOWN]) * seconds)
        self._feed(coils[CONVEYOR] * seconds)
        self._process(seconds)
        at = [self.place == place for place in range(3)]
        self.discrete_inputs = [*self.pieces, *at, self.height == 1, self.height == 0]
        self._show()

    @property
    def place(self) -> int | None:
        return round(self.x) if abs(self.x - round(self.x)) <= SWITCH_REACH else None

    def _switch_magnet(self, is_on: bool) -> None:
        place = self.place if self.height == 0 else None
        if self.carries and not is_on:
            if place is None:
                raise Accident("a piece was dropped")
            self.carries, self.pieces[place] = False, True
        elif is_on and not self.carries and place is not None and self.pieces[place]:
            self.carries, self.pieces[place] = True, False

    def _travel(self, signed_s: float) -> None:
        if signed_s and self.height < 1:
            raise Accident("collision: the trolley moved while the hoist was not up")
        self.x = min(2.0, max(0.0, self.x + signed_s * (TRAVEL_SPEED if self.place is None else CREEP_SPEED)))

    def _hoist(self, signed_s: float) -> None:
        self.height = min(1.0, max(0.0, self.height + signed_s * HOIST_SPEED))
        if self.height < 1 and self.place is None:
            raise Accident("collision: the hoist went down between two places")
        if self.height < 0.5 and self.carries and self.pieces[self.place]:
            raise Accident(f"collision: a piece was put down on another at {PLACES[self.place]}")

    def _feed(self, seconds: float) -> None:
        if not self.pieces[0]:
            self.progress_s[0] += seconds
            if self.progress_s[0] >= FEED_S:
                self.pieces[0], self.progress_s[0] = True, 0.0

    def _process(self, seconds: float) -> None:
        """A station works on its piece once the hoist has left it, and then ejects it."""
        for station in (1, 2):
            if self.pieces[station] and (self.place != station or self.height > 0):
                self.input_registers[station - 1] += seconds > 0 and not self.progress_s[station]
                self.progress_s[station] += seconds
                if self.progress_s[station] >= PROCESS_S:
                    self.pieces[station], self.progress_s[station] = False, 0.0

    def _show(self) -> None:
        column = 1 + 6 * (round(2 * self.x) if self.place is not None else 2 * int(self.x) + 1)
        hook = ("v" if self.height < 1 else "^") + ("#" if self.carries else "-")
        rail = ("-" * column + hook).ljust(28, "-")
        floor = "  ".join(
            f"{name} [{'#' if piece else ' '}]"
            for name, piece in zip(("feed", "1", "2"), self.pieces, strict=True)
        )
        picture = f"|{rail}|  {floor}  delivered {self.input_registers[0]} + {self.input_registers[1]}"
        if picture != self.picture:
            self.picture = picture
            print(picture)
