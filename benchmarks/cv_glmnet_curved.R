# Usage: Rscript cv_glmnet_curved.R FILE ROWS COLUMNS CORES FAMILY ALPHA LIMIT
# FILE holds doubles: X by columns, then y. After "ready" come one line with the seconds of a path,
# and a line each for cv.glmnet with 10 folds and with n: its seconds, its least error, and how many
# folds were timed. A search that would take over LIMIT seconds is timed on a sample of its folds.
suppressMessages(library(glmnet))

arguments <- commandArgs(trailingOnly = TRUE)
n <- as.integer(arguments[2])
p <- as.integer(arguments[3])
cores <- as.integer(arguments[4])
family <- arguments[5]
alpha <- as.numeric(arguments[6])
limit <- as.numeric(arguments[7])

data <- readBin(arguments[1], "double", n * (p + 1))
x <- matrix(data[seq_len(n * p)], n, p)
y <- data[-seq_len(n * p)]

if (cores > 1) doParallel::registerDoParallel(cores = cores)
say <- function(...) {
  cat(..., "\n")
  flush(stdout())
}
clock <- function(work) {
  start <- Sys.time()
  force(work)
  as.numeric(Sys.time() - start, units = "secs")
}
path <- function(x, y) suppressWarnings(glmnet(x, y, family = family, alpha = alpha))
search <- function(x, y, folds, parallel) {
  set.seed(0)
  suppressWarnings(
    cv.glmnet(x, y, family = family, alpha = alpha, nfolds = folds, parallel = parallel)
  )
}

# R loads and compiles code on its first calls.
for (call in 1:2) search(matrix(rnorm(250), 50), rep(0:1, 25), 10, cores > 1)
say("ready")
one <- clock(path(x, y))
say(one)

for (folds in c(10, n)) {
  if (one * (1 + folds / cores) <= limit) {
    seconds <- clock(fit <- search(x, y, folds, cores > 1))
    if (seconds < 2) seconds <- min(seconds, clock(search(x, y, folds, FALSE)))
    say(seconds, sprintf("%.17g", min(fit$cvm)), folds)
    next
  }
  # The sample's folds run one by one, and are taken to share the cores perfectly.
  count <- min(floor(limit / 4 / one), folds)
  owners <- sample(rep_len(seq_len(folds), n))
  seconds <- clock(for (fold in seq_len(count)) path(x[owners != fold, ], y[owners != fold]))
  say(one + (if (count) seconds / count else one) * folds / cores, "nan", count)
}
