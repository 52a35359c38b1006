// Imaging conditions and their transposes, one depth level at a time.
//
// The receiver wavefield is held conjugated, so that it steps down like the source and the image is
// source * receiver. Gathers hold its real part or, with two `parts`, its imaginary part too. There are two kinds:
//
//     per wavefield   gathers[group][nz][parts][n] of Lane    I(x)    = S(x) R(x)
//     stacked         gathers[nz][parts][2 lags + 1][n]       I(h, x) = sum over wavefields S(x - h) R(x + h)
//
// Lags wrap round the line, into its absorbing margin.
#pragma once
#include "wave.h"

constexpr int SOURCE = -1, RECEIVER = 1;  // which way a wavefield is displaced by a positive lag

struct Imaging {
    int nz, n, parts, stacked, lags;
    float* spare;  // the Stepper's lines of workspace, which hold nothing from one level to the next

    // Floats in the gathers of one group of wavefields, or in one stack.
    INLINE Index size() const { return nz * parts * part_size(); }

    ROUTINE void add(float* gathers, int z, Line source, Line receiver) const {
        float* const level = in_device_memory(gathers) + z * parts * part_size();
        if (parts == 2) add_parts<2>(level, source, receiver);
        else add_parts<1>(level, source, receiver);
    }

    // line += the derivative of <gathers, image> by the wavefield on SIDE, given the `other` one.
    template <int SIDE> ROUTINE void inject(const float* gathers, int z, Level other, Line line) const {
        const float* const level = in_device_memory(gathers) + z * parts * part_size();
        if (parts == 2) inject_parts<SIDE, 2>(level, other, line);
        else inject_parts<SIDE, 1>(level, other, line);
    }

private:
    INLINE Index part_size() const { return (Index)n * (stacked ? 2 * lags + 1 : LANES); }
    static INLINE int wrap(int x, int n) { return x < 0 ? x + n : x >= n ? x - n : x; }

    static INLINE void split(Wave value, Lane& re, Lane& im) { re = held(value.re), im = held(value.im); }

    // Copies `line` to rows[wavefield][re, im][n + LANES], going on round its end.
    INLINE void by_wavefield(Line line, float* rows) const {
        const int n = this->n, width = n + LANES;
        for_each(width / LANES, [=](int i) {
            Lane re[LANES], im[LANES];
            const int first = wrap(i * LANES, n);
            UNROLL for (int x = 0; x < LANES; ++x) split(line[first + x], re[x], im[x]);
            transpose(re);
            transpose(im);
            UNROLL for (int wave = 0; wave < LANES; ++wave) {
                store(rows + 2 * wave * width + i * LANES, re[wave]);
                store(rows + (2 * wave + 1) * width + i * LANES, im[wave]);
            }
        });
    }

    static INLINE void add_wrapped(float* row, int first, int n, Lane value) {
        if (LANES == 1 || first + LANES <= n) return add_to(row + first, value);
        float values[LANES];
        store(values, value);
        for (int i = 0; i < LANES; ++i) row[wrap(first + i, n)] += values[i];
    }

    template <int PARTS> INLINE void add_parts(float* level, Line source, Line receiver) const {
        const Index apart = part_size();
        const auto image = [=](int x) { return source[x] * receiver[x]; };
        if (lags) return add_lags<PARTS>(level, source, receiver);
        if (stacked)
            return for_each(n / LANES, [=](int i) { add_lane_sums<PARTS>(level + i * LANES, apart, i * LANES, image); });
        for_each(n, [=](int x) {
            const Wave value = image(x);
            add_to(level + x * LANES, value.re);
            if constexpr (PARTS == 2) add_to(level + apart + x * LANES, value.im);
        });
    }

    // Here lanes run along the line, so the sum over wavefields needs no moves between them.
    template <int PARTS> INLINE void add_lags(float* level, Line source, Line receiver) const {
        constexpr int RUN = 5;  // independent sums, to cover the latency of an addition
        const int n = this->n, lags = this->lags, width = n + LANES;
        const Index apart = part_size();
        float *const sources = in_workspace(spare), *const receivers = sources + 2 * LANES * width;
        by_wavefield(source, sources);
        by_wavefield(receiver, receivers);
        for_each_pair(2 * lags / RUN + 1, n / LANES, [=](int run, int i) {
            const int first = i * LANES, low = run * RUN - lags;
            const float* from[RUN];
            Wave sums[RUN] = {};
            UNROLL for (int r = 0; r < RUN; ++r) from[r] = receivers + wrap(first + 2 * least(low + r, lags), n);
            for (Index row = 0; row < 2 * LANES * width; row += 2 * width) {
                const Wave a = {load(sources + row + first), load(sources + row + width + first)};
                UNROLL for (int r = 0; r < RUN; ++r) {
                    const Wave b = {held(load(from[r] + row)), held(load(from[r] + row + width))};
                    sums[r].re = sums[r].re + a.re * b.re - a.im * b.im;
                    if constexpr (PARTS == 2) sums[r].im = sums[r].im + a.re * b.im + a.im * b.re;
                }
            }
            UNROLL for (int r = 0; r < RUN; ++r) {
                if (low + r > lags) break;
                float* const row = level + (low + r + lags) * n;
                const int x = wrap(first + low + r, n);
                add_wrapped(row, x, n, sums[r].re);
                if constexpr (PARTS == 2) add_wrapped(row + apart, x, n, sums[r].im);
            }
        });
    }

    template <int SIDE, int PARTS> INLINE void inject_parts(const float* level, Level other, Line line) const {
        const int n = this->n, lags = this->lags;
        const Index apart = part_size();
        if (!stacked)
            return for_each(n, [=](int x) {
                const float* const at = level + x * LANES;
                line[x] = line[x] + other[x] * Wave{load(at), PARTS == 2 ? -load(at + apart) : Lane{}};
            });
        constexpr int RUN = LANES > 1 ? 4 : 1;
        for_each(n / RUN, [=](int i) {
            const int first = i * RUN;
            const bool inside = first >= 2 * lags && first + RUN + 2 * lags <= n;
            Wave sums[RUN];
            UNROLL for (int r = 0; r < RUN; ++r) sums[r] = line[first + r];
            auto sum_lags = [&](auto at) {
                for (int h = -lags; h <= lags; ++h) {
                    const float* row = level + (h + lags) * n;
                    UNROLL for (int r = 0; r < RUN; ++r) {
                        const int x = first + r - SIDE * h;
                        sums[r] = plus_weighted<PARTS>(sums[r], other[at(x - SIDE * h)], row + at(x), apart);
                    }
                }
            };
            if (LANES > 1 && inside) sum_lags([](int x) { return x; });
            else sum_lags([=](int x) { return wrap(x, n); });
            UNROLL for (int r = 0; r < RUN; ++r) line[first + r] = sums[r];
        });
    }
};
