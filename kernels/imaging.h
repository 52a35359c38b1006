// Imaging conditions and their transposes, one depth level at a time.
//
// The receiver wavefield is held conjugated, so that it steps down like the source and the image is
// Re (source * receiver). There are two kinds of gather:
//
//     per wavefield   gathers[group][nz][n] of Lane      I(x)    = Re S(x) R(x)
//     stacked         gathers[nz][2 lags + 1][n]         I(h, x) = sum over wavefields Re S(x - h) R(x + h)
//
// Lags wrap round the line, into its absorbing margin.
#pragma once
#include "wave.h"

constexpr int SOURCE = -1, RECEIVER = 1;  // which way a wavefield is displaced by a positive lag

struct Imaging {
    int nz, n, stacked, lags;

    // Floats in the gathers of one group of wavefields, or in one stack.
    INLINE Index size() const { return nz * level_size(); }

    ROUTINE void add(float* gathers, int z, const Wave* source, const Wave* receiver) const {
        float* const level = gathers + z * level_size();
        const int n = this->n, lags = this->lags;
        if (!stacked) {
            for_each(n, [=](int x) { ((Lane*)level)[x] += real_product(source[x], receiver[x]); });
            return;
        }
        for_each(n / LANES, [=](int i) {
            const int first = i * LANES;
            const bool inside = first >= lags && first + LANES + lags <= n;
            for (int h = -lags; h <= lags; ++h) {
                float* const to = level + (h + lags) * n + first;
                if (inside)
                    add_lane_sums(to, first, [=](int x) { return real_product(source[x - h], receiver[x + h]); });
                else
                    add_lane_sums(to, first, [=](int x) {
                        return real_product(source[wrap(x - h, n)], receiver[wrap(x + h, n)]);
                    });
            }
        });
    }

    // line += the derivative of <gathers, image> by the wavefield on SIDE, given the `other` one.
    template <int SIDE> ROUTINE void inject(const float* gathers, int z, const Wave* other, Wave* line) const {
        const float* const level = gathers + z * level_size();
        const int n = this->n, lags = this->lags;
        if (!stacked) {
            for_each(n, [=](int x) { line[x] = line[x] + weighted(other[x], ((const Lane*)level)[x]); });
            return;
        }
        constexpr int RUN = LANES > 1 ? 4 : 1;  // independent sums, to cover the latency of an addition
        for_each(n / RUN, [=](int i) {
            const int first = i * RUN;
            const bool inside = first >= 2 * lags && first + RUN + 2 * lags <= n;
            Wave sums[RUN];
            UNROLL for (int r = 0; r < RUN; ++r) sums[r] = line[first + r];
            auto add_lags = [&](auto at) {
                for (int h = -lags; h <= lags; ++h) {
                    const float* row = level + (h + lags) * n;
                    UNROLL for (int r = 0; r < RUN; ++r)
                        sums[r] = sums[r] + scaled(other[at(first + r - 2 * SIDE * h)], row[at(first + r - SIDE * h)]);
                }
            };
            if (inside) add_lags([](int x) { return x; });
            else add_lags([=](int x) { return wrap(x, n); });
            UNROLL for (int r = 0; r < RUN; ++r) line[first + r] = sums[r];
        });
    }

private:
    INLINE Index level_size() const { return (Index)n * (stacked ? 2 * lags + 1 : LANES); }
    static INLINE int wrap(int x, int n) { return x < 0 ? x + n : x >= n ? x - n : x; }
};
