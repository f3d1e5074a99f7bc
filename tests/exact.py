"""The true held-out errors, from refits in ball arithmetic with 300 digits.

    ExactProblem(oracle).fold(3).errors(lambda_=2.0)

The data are the stored doubles, taken exactly. A refit ends only when the optimality conditions
hold, so a guess at the support saves time, and can change the answer only to another solution.

One convention is added. Storing 0.3 a + 0.7 b rounds it, and near λ = 0 the lasso would fit that
rounding with coefficients of 1e16. So a column counts as lying in the span of the active ones if
changing each of them by `STORAGE` of its length would put it there. It then enters only in place
of one of them, and only if that lowers the penalty by more than `TIE`. Lengths are weighted.
An intercept takes up any change to a row that outweighs all the others, so with one, such a row
counts for no more than they do.
"""

import numpy as np
from flint import arb, arb_mat, ctx

STORAGE = 32 * np.finfo(float).eps
TIE = 4e-12
# λ = 0 stands for the path's end. As a share of the first λ, this is beyond every knot.
VANISHING = 1e-130

ctx.prec = 1024
_balls = np.frompyfunc(arb, 1, 1)


def _matrix(array):
    return arb_mat(*array.shape, array.ravel().tolist())


def _array(matrix):
    return np.array(matrix.entries(), object).reshape(matrix.nrows(), matrix.ncols())


def _solve(square, right):
    return _array(_matrix(square).solve(_matrix(right))) if len(square) else right


class ExactProblem:
    """The table [unpenalised columns, terms, y] of an `Oracle`'s problem, without rounding."""

    def __init__(self, oracle):
        self.oracle, self.weights = oracle, _balls(oracle.weights)
        X, sizes = _balls(oracle.X), np.abs(oracle.X)
        if oracle.standardize:
            shares = self.weights / self.weights.sum()
            centred = X - shares @ X
            variances = shares @ (centred * centred)
            units = np.array([value.sqrt() if value > 0 else arb(1) for value in variances])
            X, sizes = X / units, sizes / units.astype(float)
        if oracle.matrix is None:
            factors = oracle.factors[oracle.penalised]
            order = np.append(oracle.unpenalised, oracle.penalised)
            divisors = np.append(np.ones(len(oracle.unpenalised)), factors)
            X, sizes = X[:, order] / _balls(divisors), sizes[:, order] / divisors
        else:
            inverse = _matrix(np.vstack([oracle.null_space.T, oracle.matrix])).inv()
            X = _array(_matrix(X) * inverse)
            sizes = np.outer(sizes.sum(axis=1), np.abs(_array(inverse).astype(float)).max(axis=0))
        constant = np.ones((len(X), int(oracle.fit_intercept)))
        self.table = np.column_stack([_balls(constant), X, _balls(oracle.y)])
        self.sizes = np.column_stack([constant, sizes])
        self.counted, heaviest = oracle.weights.copy(), oracle.weights.argmax()
        if oracle.fit_intercept:
            others = np.delete(oracle.weights, heaviest).sum()
            self.counted[heaviest] = min(oracle.weights[heaviest], others)
        self.n_free = self.sizes.shape[1] - len(oracle.ridge)
        self.ridge = np.append(np.zeros(self.n_free), oracle.ridge)

    def fold(self, index):
        """Return a fold, or for None the problem on all rows."""
        return ExactFold(self, self.oracle.owner == index)


class Gram:
    """A table's weighted inner products, plus a ridge term, worked out a column at a time."""

    def __init__(self, table, weights, ridge):
        self._table, self._weights, self._ridge = table, weights, ridge
        self._transposed, self._known = _matrix(table.T), {}

    def squares(self, columns):
        table = self._table[:, columns]
        return (table * table * self._weights).sum(axis=0) + np.take(self._ridge, columns)

    def rows(self, columns):
        if new := [column for column in columns if column not in self._known]:
            weighted = _matrix(self._table[:, new] * self._weights)
            for column, row in zip(new, _array(self._transposed * weighted).T, strict=True):
                row[column] += self._ridge[column]
                self._known[column] = row
        rows = np.array([self._known[column] for column in columns], object)
        return rows.reshape(len(columns), self._table.shape[1])


class ExactFold:
    """`predictable` tells the held-out rows whose unpenalised part the other rows determine."""

    def __init__(self, problem, held):
        self.problem, self.held = problem, held
        weights = problem.oracle.weights
        kept, ridge = (weights > 0) & ~held, [*problem.ridge.tolist(), 0]
        self.gram = Gram(problem.table[kept], problem.weights[kept, None], ridge)
        self.noise = STORAGE * np.sqrt(problem.counted[kept] @ problem.sizes[kept] ** 2)

        self.free, self.predictable = [], np.ones(held.sum(), bool)
        for column in range(problem.n_free):
            if (shares := self._shares(self.free, column)) is None:
                self.free.append(column)
                continue
            rows = problem.table[held]
            rest = np.abs((rows[:, column] - rows[:, self.free] @ shares).astype(float))
            self.predictable &= rest <= 1e3 * self.noise[column] + TIE * problem.sizes[held, column]

    def _shares(self, columns, column):
        """Return the combination of `columns` that gives `column`, or None if there is none."""
        products = self.gram.rows([*columns, column])
        shares = _solve(products[:-1, columns], products[:-1, [column]])[:, 0]
        rest = products[-1, column] - products[-1, columns] @ shares
        parts = np.abs(shares.astype(float)) * self.noise[columns]
        noise = self.noise[column] + parts.sum()
        return None if rest > noise**2 else np.where(parts > STORAGE * noise, shares, arb(0))

    def _independent(self, columns):
        try:
            inverse = _array(_matrix(self.gram.rows(columns)[:, columns]).inv()).astype(float)
        except ZeroDivisionError:
            return False
        return (np.diag(inverse) > (np.abs(inverse) @ self.noise[columns]) ** 2).all()

    def errors(self, guess=None, **point):
        """Return the held-out errors at `lambda_` or `t`. `guess` has a sign for each term."""
        coef, rows = self._solve(guess, **point)[1], self.problem.table[self.held]
        return (rows[:, -1] - rows[:, list(coef)] @ list(coef.values())).astype(float)

    def nearest_errors(self, errors, guess=None, **point):
        """Return, for each held-out row, the error of any solution that is nearest to `errors`."""
        signs, coef, correlations, penalty = self._solve(guess, **point)
        # The correlation of a column in the span is its shares', without what storing it has added.
        columns, pull = list(signs), np.array(list(signs.values()), object)
        for column in set(range(self.problem.n_free, len(correlations))) - set(columns):
            if columns and (shares := self._shares(columns, column)) is not None:
                correlations[column] = penalty * (pull @ shares)
        reach = correlations if self.problem.oracle.positive else np.abs(correlations)
        tied = {
            column: 1 if correlations[column] > 0 else -1
            for column in range(self.problem.n_free, len(reach))
            if reach[column] > penalty * (1 - TIE) and point.get("t") != 0
        }
        for column in self._outside(list(signs), [each for each in tied if each not in signs]):
            signs[column], coef[column] = tied[column], arb(0)
        nearest = []
        for row, error in zip(self.problem.table[self.held], errors, strict=True):
            way = 1 if row[-1] - row[list(coef)] @ list(coef.values()) > error else -1
            nearest.append(way * self._lower(dict(signs), dict(coef), tied, way * row, way * error))
        return np.array(nearest)

    def _outside(self, columns, others):
        """Return enough of some other columns to span them all, together with `columns`."""
        size = len(columns)
        while others:
            inside = self.gram.rows(columns)
            shares = _solve(inside[:, columns], inside[:, others])
            rests = self.gram.squares(others) - (shares * inside[:, others]).sum(axis=0)
            noise = self.noise[others] + self.noise[columns] @ np.abs(shares.astype(float))
            others = np.compress(rests.astype(float) > noise**2, others).tolist()
            columns, others = columns + others[:1], others[1:]
        return columns[size:]

    def _lower(self, signs, coef, tied, row, goal):
        """Lower a row's error towards a goal by the simplex method: tied columns change places."""
        sizes, visited = np.abs(row.astype(float)), set()
        while (error := float(row[-1] - row[list(coef)] @ list(coef.values()))) > goal:
            columns, others = list(signs), [each for each in tied if each not in signs]
            inside = self.gram.rows(columns)
            swaps = _solve(inside[:, columns], inside[:, others])
            gains = (row[others] - row[columns] @ swaps).astype(float)
            terms = sizes[columns] @ np.abs(swaps.astype(float))
            gains = gains * [tied[each] for each in others] - 1e-14 * (sizes[others] + terms)
            gains -= VANISHING * sizes.max()  # where the row has zeros, the balls' own width
            # The best column goes first, but after a cycle the lowest, which cannot cycle.
            key = frozenset(signs)
            visited.add(None if key in visited else key)
            order = np.arange(len(others)) if None in visited else np.argsort(-gains)
            for column in (others[place] for place in order if gains[place] > 0):
                if (shares := self._shares(columns, column)) is not None:
                    signs[column], coef[column] = tied[column], arb(0)
                    _advance(signs, coef, tied[column] * np.append(-shares, arb(1)))
                    break
            else:
                return error
        return goal

    def _solve(self, guess=None, *, lambda_=None, t=None):
        """Return the signs, coefficients, correlations and λ, by Lawson and Hanson's method."""
        signs = dict.fromkeys(self.free, 0)
        if guess is not None and t != 0:
            terms = np.flatnonzero(np.maximum(guess, 0) if self.problem.oracle.positive else guess)
            more = {self.problem.n_free + term: int(guess[term]) for term in terms.tolist()}
            signs |= more if more and self._independent([*signs, *more]) else {}
        coef = dict.fromkeys(signs, arb(0))
        with_y = self.gram.rows([len(self.noise)])[0]
        least = arb(VANISHING) * (
            np.abs(with_y[self.problem.n_free : -1].astype(float)).max(initial=0) or 1
        )

        visited = set()
        for _ in range(100 + 50 * min(self.problem.table.shape)):
            columns, pull = list(signs), np.array(list(signs.values()), object)
            products = self.gram.rows(columns)
            end, slope = _solve(products[:, columns], np.column_stack([with_y[columns], pull])).T
            penalty = arb(lambda_ or 0)
            if t is not None and pull.any():
                penalty = (pull @ end - t) / (pull @ slope)
            penalty = penalty if penalty > least else least
            target = end - penalty * slope
            if any(value < 0 for value in pull * target):
                _advance(signs, coef, target - list(coef.values()))
                continue
            coef = dict(zip(columns, target, strict=True))
            fitted = _array(_matrix(target[None]) * _matrix(products))[0]
            correlations = (with_y - fitted)[:-1]
            # A column on the very edge of the convention is in the span of one set, and not of the
            # next. That alone can lead back to a set, whose fit is then the best but for `STORAGE`.
            again = (key := frozenset(signs.items())) in visited
            visited.add(key)
            if t == 0 or again or not self._enter(signs, coef, correlations, penalty):
                return signs, coef, correlations, penalty
        raise AssertionError("the exact refit does not end")

    def _enter(self, signs, coef, correlations, penalty):
        """Bring in a column that breaks its bound. Return False if none does."""
        columns, pull = list(signs), np.array(list(signs.values()), object)
        positive, values = self.problem.oracle.positive, correlations.astype(float)
        for column in np.argsort(-(values if positive else np.abs(values))).tolist():
            if column < self.problem.n_free or not abs(correlations[column]) > penalty:
                continue
            shares = self._shares(columns, column)
            outward = correlations[column] if shares is None else arb(pull @ shares)
            sign = 1 if outward > 0 else -1
            if (positive and sign < 0) or (shares is not None and not abs(outward) > 1 + TIE):
                continue
            signs[column], coef[column] = sign, arb(0)
            if shares is not None:
                _advance(signs, coef, sign * np.append(-shares, arb(1)))
            return True
        return False


def _advance(signs, coef, direction):
    """Move the coefficients until one reaches 0, and drop that column."""
    moves = dict(zip(signs, direction, strict=True))
    step, leaving = min(
        ((-coef[column] / move).mid(), column)
        for column, move in moves.items()
        if signs[column] * move < 0
    )
    for column, move in moves.items():
        coef[column] += step * move
    del signs[leaving], coef[leaving]
