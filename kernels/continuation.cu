// Continuation of offset gathers in velocity by the implicit scheme (Schleicher's eq. 31, with the sign of alpha
// reversed). Each step solves a tridiagonal system down every trace:
//
//     (1 + A) P' = (1 - A) P,  so  P' = 2 (1 + A)^-1 P - P        (A P)[k] = alpha[k] (P[k + 1] - P[k - 1])
//     alpha[k] = rates[panel][step] profile[panel][k]
//
// The profile is positive, so every pivot is at least 1 and none needs exchanging.
//
//     gathers[panels][n][nx], changed in place;  work[workers][2][n][nx].  `nx` is a multiple of LANES.
#include "wave.h"

KERNEL continue_gathers(int panels, int n, int nx, int steps, const float* rates, const float* profile, float* work,
                        float* gathers) {
    float *const solved = work + (Index)worker() * 2 * n * nx, *const upper = solved + (Index)n * nx;
    for (int panel = worker(); panel < panels; panel += workers()) {
        float* const p = gathers + (Index)panel * n * nx;
        for (int step = 0; step < steps; ++step) {
            const float rate = rates[panel * steps + step];
            float above = 0;
            for (int k = 0; k < n; ++k) {
                const float alpha = rate * profile[panel * n + k], pivot = 1.f / (1.f + alpha * above);
                above = alpha * pivot;
                for_own(0, nx / LANES, [=](int i) {
                    const Index at = (Index)k * nx + i * LANES;
                    store(solved + at, (load(p + at) + (k ? alpha * load(solved + at - nx) : Lane{})) * pivot);
                    store(upper + at, splat(above));
                });
            }
            for (int k = n - 1; k >= 0; --k)
                for_own(0, nx / LANES, [=](int i) {
                    const Index at = (Index)k * nx + i * LANES;
                    Lane value = load(solved + at) - (k + 1 < n ? load(upper + at) * load(solved + at + nx) : Lane{});
                    value = magnitude(value) < splat(1e-25f) ? Lane{} : value;  // or its tails are slow denormals
                    store(solved + at, value);
                    store(p + at, 2.f * value - load(p + at));
                });
        }
    }
}
