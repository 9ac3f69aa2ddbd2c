from explicit_aladin.aladin.barrier import Barrier

class Floor:
    least_mean: float
    floors: tuple[float, float]
    goes_back: bool
    has_converged: bool
    must_restart: bool
    def __init__(self, barrier: Barrier, first_mean: float, penalised: bool) -> None: ...
    def follow(self) -> None: ...
