from collections.abc import Callable
from typing import final

from ..design.design import Floats
from ..path.qr import ActiveQR
from .plan import Window

@final
class Anchor:
    @property
    def by_gram(self) -> bool: ...
    def __init__(self, qr: ActiveQR, window: Window, check: Callable[[], None]) -> None: ...
    def build(self, rows: int, compressed: bool, in_step: bool, gram: Floats | None) -> None: ...
