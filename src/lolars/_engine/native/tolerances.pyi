ROUNDING: float
TIE: float
ACCURACY: float
WIDEST_RANGE: float
