// Velocity analysis of gathers: the sums of a semblance scan, the best path down a spectrum, and shifts in depth.
#include "wave.h"

constexpr int TAPS = 8;

// Reads gathers[panels][n][nx] along the hyperbolas  t^2 = t0^2 + change[trial] squares[panel],  where t0 is the
// time or depth of a sample, and all are in samples. With g those values:
//
//     stack[trial][n][nx] = sum over panels of share g        power[trial][n][nx] = sum over panels of share g^2
//
// taps[fractions + 1][TAPS] interpolate at each fraction of a sample. `nx` is a multiple of LANES.
KERNEL scan_hyperbolas(int trials, int panels, int n, int nx, float first, int fractions, const float* taps,
                       const float* change, const float* squares, const float* share, const float* gathers,
                       float* stack, float* power) {
    for (int row = worker(); row < trials * n; row += workers())
        for_own(0, nx / LANES, [=](int i) {
            const int k = row % n, x = i * LANES;
            Lane sum = {}, energy = {};
            for (int panel = 0; panel < panels; ++panel) {
                const float square = (first + k) * (first + k) + change[row / n] * squares[panel];
                const float index = square < 0 ? -TAPS : root(square) - first;
                if (!(index > -TAPS / 2 && index < n + TAPS / 2)) continue;
                const int above = (int)(index + TAPS) - TAPS, top = above + 1 - TAPS / 2;
                const float fraction = (index - above) * fractions;
                const int entry = greatest(0, least((int)fraction, fractions - 1));
                const float* const weights = taps + entry * TAPS;
                Lane value = {};
                for (int tap = greatest(0, -top); tap < least(TAPS, n - top); ++tap) {
                    const float weight = weights[tap] + (fraction - entry) * (weights[TAPS + tap] - weights[tap]);
                    value += weight * load(gathers + ((Index)panel * n + top + tap) * nx + x);
                }
                const Lane weighted = value * load(share + ((Index)panel * n + k) * nx + x);
                sum += weighted, energy += weighted * value;
            }
            store(stack + (Index)row * nx + x, sum);
            store(power + (Index)row * nx + x, energy);
        });
}

// For each column, the trials path[rows][columns] with the greatest sum of scores[columns][rows][width], by Viterbi's
// algorithm. A jump of j trials into a row costs  stiffness[row] (j^2 + falling min(j + rise[row - 1][column], 0)^2),
// and none is longer than `reach`. `width` is `trials` in whole Lanes. The scores become the best sums, and `origins` has
// their shape.
KERNEL best_paths(int columns, int rows, int trials, int width, int reach, float falling, const float* stiffness,
                  const float* rise, float* scores, float* origins, int* path) {
    for (int column = worker(); column < columns; column += workers()) {
        float *const sums = scores + (Index)column * rows * width, *const from = origins + (Index)column * rows * width;
        for (int row = 1; row < rows; ++row)
            for_each(width / LANES, [=](int i) {
                const float lift = rise[(row - 1) * columns + column];
                Lane best = splat(-3e38f), origin = {};
                for (int before = greatest(0, i * LANES - reach); before < least(trials, (i + 1) * LANES + reach); ++before) {
                    const Lane jump = lane_numbers() + (float)(i * LANES - before), fall = lower(jump + lift, Lane{});
                    Lane sum = sums[(row - 1) * width + before] - stiffness[row] * (jump * jump + falling * fall * fall);
                    sum = magnitude(jump) > splat(reach) ? splat(-3e38f) : sum;
                    origin = sum > best ? splat(before) : origin, best = higher(sum, best);
                }
                store(sums + row * width + i * LANES, load(sums + row * width + i * LANES) + best);
                store(from + row * width + i * LANES, origin);
            });
        for_own(0, 1, [=](int) {
            const float* const last = sums + (rows - 1) * width;
            int trial = 0;
            for (int other = 1; other < trials; ++other) trial = last[other] > last[trial] ? other : trial;
            for (int row = rows - 1; row >= 0; --row) {
                path[row * columns + column] = trial;
                if (row) trial = (int)from[row * width + trial];
            }
        });
    }
}

// found[panels][m][nx][parts] = values[panels][n][nx][parts], interpolated linearly at the rows index[indexed][m][nx].
// `indexed` is `panels`, or 1 if they share their rows. Rows beyond the ends are held there.
KERNEL read_rows(int panels, int indexed, int n, int m, int nx, int parts, const float* values, const float* index,
                 float* found) {
    for (int row = worker(); row < panels * m; row += workers()) {
        const float* const panel = values + (Index)(row / m) * n * nx * parts;
        const float* const wanted = index + (Index)(row % (indexed * m)) * nx;
        float* const to = found + (Index)row * nx * parts;
        for_own(0, nx, [=](int x) {
            const float at = wanted[x] > 0 ? (wanted[x] < n - 1 ? wanted[x] : n - 1) : 0;
            const int above = least((int)at, n - 2);
            const float* const from = panel + ((Index)above * nx + x) * parts;
            for (int i = 0; i < parts; ++i) to[x * parts + i] = from[i] + (at - above) * (from[nx * parts + i] - from[i]);
        });
    }
}

// found[columns] = the fractional row of the greatest of values[rows][columns] within `reach` of near[columns]. It is the
// top of the parabola through that sample and its neighbours, which lies no more than a row away.
KERNEL find_peaks(int rows, int columns, int reach, const float* values, const int* near, float* found) {
    for_own(0, worker() ? 0 : columns, [=](int x) {
        int best = greatest(near[x] - reach, 0);
        for (int row = best + 1; row <= least(near[x] + reach, rows - 1); ++row)
            best = values[row * columns + x] > values[best * columns + x] ? row : best;
        best = greatest(1, least(best, rows - 2));
        const float before = values[(best - 1) * columns + x], after = values[(best + 1) * columns + x];
        const float bend = 2 * values[best * columns + x] - before - after;
        const float shift = 0.5f * (after - before) / (bend > 1e-30f ? bend : 1e-30f);
        found[x] = best + (shift < -1 ? -1 : shift > 1 ? 1 : shift);
    });
}
