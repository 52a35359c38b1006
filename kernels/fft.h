// Passes of an in-place mixed-radix FFT of length n = (an outer radix) * (middle radices) * INNER.
//
// The forward transform decimates in frequency and leaves the spectrum in digit-reversed order; the
// inverse decimates in time from that order. Nothing is ever reordered: phase tables are stored
// digit-reversed instead. Callers fuse their own arithmetic into the outer and the inner pass,
// which is the gain over a library transform. The inverse is not normalised.
//
// With another plan and other twiddles, the same passes transform a plane that is held row after row, or a tile of
// lines that lie side by side.
#pragma once
#include "butterfly.h"

// How the samples lie in the workspace: 2^tile_bits lines side by side, padded in rows of 2^row_bits.
struct Layout {
    int tile_bits = 0, row_bits = ROW_BITS;
};

template <int R> struct Radix { static constexpr int value = R; };

// body(Radix<radix>), for one of those that are listed.
template <int FIRST, int... OTHERS, class Body> INLINE void with_radix(int radix, Body body) {
    if constexpr (sizeof...(OTHERS) == 0) body(Radix<FIRST>{});
    else if (radix == FIRST) body(Radix<FIRST>{});
    else with_radix<OTHERS...>(radix, body);
}

// Item j of the table `twiddle` has the parts exp(-2 pi i j r / (R m)), from r = 1 on.
template <int R, int SIGN> INLINE void twiddle_all(Wave* v, const Complex* twiddle, int j, int m) {
    UNROLL for (int r = 1; r < R; ++r) {
        const Complex& w = entry(in_device_memory(twiddle), j, m, r - 1, R - 1);
        v[r] = v[r] * Complex{w.re, SIGN == FORWARD ? w.im : -w.im};
    }
}

// The part of a pass of radix R that takes the samples j, j + m, ... of a block, by get(place) and put(place, value).
template <int R, int SIGN, class Get, class Put>
INLINE void pass_over(int block, int j, int m, const Complex* twiddle, Layout layout, Get get, Put put) {
    const Place first(block * R * m + j, layout.row_bits), step(m, layout.row_bits);
    const int bits = layout.tile_bits;
    const bool has_twiddles = !bits || m >> bits > 1;
    Wave v[R];
    UNROLL for (int r = 0; r < R; ++r) v[r] = get(first.after(r, step));
    if (SIGN == INVERSE && has_twiddles) twiddle_all<R, SIGN>(v, twiddle, j >> bits, m >> bits);
    butterfly<R, SIGN>(v);
    if (SIGN == FORWARD && has_twiddles) twiddle_all<R, SIGN>(v, twiddle, j >> bits, m >> bits);
    UNROLL for (int r = 0; r < R; ++r) put(first.after(r, step), v[r]);
}

// `count` passes, each with its radix, m, and the start of its twiddles in the `plan`.
// One copy serves every caller: inlined, the radices would fill a GPU's instruction cache many times over.
template <int SIGN, bool TILED = false>
COMMON_ROUTINE void passes_in_place(Line line, int length, int count, const int* plan, const Complex* twiddles,
                                    Layout tile = {}) {
    auto get = [=](Place i) { return line[i]; };
    auto put = [=](Place i, Wave value) { line[i] = value; };
    for (int done = 0; done < count; ++done) {
        const int* pass = in_device_memory(plan) + 3 * (SIGN == FORWARD ? done : count - 1 - done);
        const int m = pass[1], blocks = quotient(length, pass[0] * m);
        const Complex* twiddle = twiddles + pass[2];
        with_radix<MIDDLE_RADICES>(pass[0], [=](auto radix) ALWAYS_INLINE {
            constexpr int R = decltype(radix)::value;
            for_each_butterfly(blocks, m, [=](int block, int j) ALWAYS_INLINE {
                pass_over<R, SIGN>(block, j, m, twiddle, TILED ? tile : Layout{}, get, put);
            });
        });
    }
}

// The INNER neighbouring samples that one butterfly of the inner pass takes.
struct Run {
    Place first;
    int index, count;  // among all runs
    INLINE Place operator[](int r) const { return first.after(r, Place(1)); }
    INLINE Complex of(const Complex* table, int r) const {
        return entry(in_device_memory(table), index, count, r, INNER);
    }
};

struct Transform {
    int n, passes;    // all but the inner one
    const int* plan;  // of those
    const Complex* twiddles;

    template <int SIGN, class Get, class Put> INLINE void outer(Get get, Put put) const {
        with_radix<OUTER_RADICES>(in_device_memory(plan)[0], [&](auto radix) ALWAYS_INLINE {
            constexpr int R = decltype(radix)::value;
            const int m = n / R;
            const Complex* const twiddle = twiddles;
            for_each(m, [&](int j) ALWAYS_INLINE { pass_over<R, SIGN>(0, j, m, twiddle, {}, get, put); });
        });
    }

    template <int SIGN> INLINE void outer(Line line) const { passes_in_place<SIGN>(line, n, 1, plan, twiddles); }

    // All that lies between the outer passes: the middle ones of `line` if `forward`; body(run, v) on each run
    // of it, copied to v; and the inverse middle ones of `back`, unless that is null.
    // It goes depth first, so that as many passes as possible work on a piece that stays in cache.
    template <class Body> INLINE void between(Line line, bool forward, Line back, Body body) const {
        const int *const middle = plan + 3, count = passes - 1;
        int piece = n, wide = 0;
        if (LANES > 1 && n > CACHED) {
            for (piece /= plan[0]; piece > CACHED && wide + 1 < count; ++wide) piece /= middle[3 * wide];
        }
        for (int at = 0; at < n; at += piece) {
            for (int i = 0; forward && i < wide; ++i) {
                const int block = middle[3 * i] * middle[3 * i + 1];
                if (at % block == 0) passes_in_place<FORWARD>(line + at, block, 1, middle + 3 * i, twiddles);
            }
            if (forward) passes_in_place<FORWARD>(line + at, piece, count - wide, middle + 3 * wide, twiddles);
            for_each(piece / INNER, [&](int i) {
                const Run run{Place(at + i * INNER), at / INNER + i, n / INNER};
                Wave v[INNER];
                UNROLL for (int r = 0; r < INNER; ++r) v[r] = line[run[r]];
                body(run, v);
            });
            if (!back.samples) continue;
            passes_in_place<INVERSE>(back + at, piece, count - wide, middle + 3 * wide, twiddles);
            for (int i = wide - 1; i >= 0; --i) {
                const int block = middle[3 * i] * middle[3 * i + 1], end = at + piece;
                if (end % block == 0) passes_in_place<INVERSE>(back + (end - block), block, 1, middle + 3 * i, twiddles);
            }
        }
    }
};
