from typing import final

from .design import Design

@final
class Matrix:
    def __init__(self, design: Design) -> None: ...
