# The tolerances that Python reads too.

globals().update(ROUNDING=ROUNDING, TIE=TIE, ACCURACY=ACCURACY, WIDEST_RANGE=WIDEST_RANGE)
globals().update(RIDGE_CONDITION=RIDGE_CONDITION)
