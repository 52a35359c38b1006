// The cells beside a block of LANES cells along x, for the stencils of finite differences.
#pragma once
#include "lane.h"

template <int N> struct Constant { static constexpr int value = N; };

// Calls `body` with each Constant from FIRST to LAST.
template <int FIRST, int LAST, class Body> INLINE void unrolled(Body body) {
    body(Constant<FIRST>());
    if constexpr (FIRST < LAST) unrolled<FIRST + 1, LAST>(body);
}

// Loads that straddle two vectors are slow, so the nearest come from three by shuffles.
struct Neighbours {
    const float* block;
    Lane fours[3];  // from 4 cells before the block, from the block, and from 4 after
    INLINE Neighbours(const float* block, Lane centre)
        : block(block), fours{held(load(block - 4)), centre, held(load(block + 4))} {}

    template <int N> INLINE Lane at() const {
        if constexpr (N == 4 || N == 0 || N == -4) return fours[N / 4 + 1];
        else if constexpr (LANES > 1 && N > -4 && N < 4) return slid_in_fours<N & 3>(fours[N > 0], fours[(N > 0) + 1]);
        else return load(block + N);
    }
};
