from ..design.panels import Panels
from .homotopy import QRHomotopy

def advance_paths(
    paths: list[QRHomotopy], panels: Panels | None, stop: float, steps: int
) -> None: ...
