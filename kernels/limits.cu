// The most arithmetic and the most bytes that the device manages, for `gpumva benchmark` to compare with.
#include "wave.h"

constexpr int CHAINS = 12;  // independent sums, to cover the latency of a multiply-add

// 2 CHAINS rounds operations on each lane of values[workers][count].
KERNEL multiply_add(int count, int rounds, float factor, Lane* values) {
    Lane* const own = values + (Index)worker() * count;
    for_each(count, [=](int i) {
        Lane sums[CHAINS], total = {};
        UNROLL for (int k = 0; k < CHAINS; ++k) sums[k] = own[i] + (float)k;
        for (int round = 0; round < rounds; ++round)
            UNROLL for (int k = 0; k < CHAINS; ++k) sums[k] = sums[k] * factor + 1.f;
        UNROLL for (int k = 0; k < CHAINS; ++k) total += sums[k];
        own[i] = total;
    });
}

// Reads and writes values[workers][count] once.
KERNEL stream(int count, Lane* values) {
    Lane* const own = values + (Index)worker() * count;
    for_each(count, [=](int i) { own[i] += 1.f; });
}
