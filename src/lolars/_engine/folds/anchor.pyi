from collections.abc import Callable
from typing import final

from ..path.qr import ActiveQR
from .plan import Window

@final
class Anchor:
    def __init__(self, qr: ActiveQR, window: Window, check: Callable[[], None]) -> None: ...
    def build(self, rows: int, compressed: bool, in_step: bool) -> None: ...
