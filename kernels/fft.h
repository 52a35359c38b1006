// Passes of an in-place mixed-radix FFT of length n = OUTER * (middle radices) * INNER.
//
// The forward transform decimates in frequency and leaves the spectrum in digit-reversed order; the
// inverse decimates in time from that order. Nothing is ever reordered: phase tables are stored
// digit-reversed instead. Callers fuse their own arithmetic into the outer and the inner pass,
// which is the gain over a library transform. The inverse is not normalised.
//
// With another plan and other twiddles, the same passes transform a plane that is held row after row.
#pragma once
#include "wave.h"

constexpr int OUTER = 4, INNER = 8;
constexpr int FORWARD = -1, INVERSE = 1;  // sign of the exponent

template <int SIGN> INLINE Wave times_i(Wave a) { return SIGN > 0 ? Wave{-a.im, a.re} : Wave{a.im, -a.re}; }

// The discrete Fourier transform of v[0..R), in place and in natural order.
template <int R, int SIGN> INLINE void butterfly(Wave* v) {
    if constexpr (R == 2) {
        Wave difference = v[0] - v[1];
        v[0] = v[0] + v[1];
        v[1] = difference;
    } else if constexpr (R == 3) {
        Wave sum = v[1] + v[2], even = v[0] - scaled(sum, .5f);
        Wave odd = times_i<SIGN>(scaled(v[1] - v[2], .866025403784f));
        v[0] = v[0] + sum;
        v[1] = even + odd;
        v[2] = even - odd;
    } else if constexpr (R == 4) {
        Wave a = v[0] + v[2], b = v[0] - v[2], c = v[1] + v[3], d = times_i<SIGN>(v[1] - v[3]);
        v[0] = a + c;
        v[1] = b + d;
        v[2] = a - c;
        v[3] = b - d;
    } else if constexpr (R == 5) {
        const float c1 = .309016994375f, c2 = -.809016994375f, s1 = .951056516295f, s2 = .587785252292f;
        Wave a = v[1] + v[4], b = v[2] + v[3], c = v[1] - v[4], d = v[2] - v[3];
        Wave even1 = v[0] + scaled(a, c1) + scaled(b, c2), odd1 = times_i<SIGN>(scaled(c, s1) + scaled(d, s2));
        Wave even2 = v[0] + scaled(a, c2) + scaled(b, c1), odd2 = times_i<SIGN>(scaled(c, s2) - scaled(d, s1));
        v[0] = v[0] + a + b;
        v[1] = even1 + odd1;
        v[2] = even2 + odd2;
        v[3] = even2 - odd2;
        v[4] = even1 - odd1;
    } else {
        static_assert(R == 8, "radix must be 2, 3, 4, 5 or 8");
        Wave even[4] = {v[0], v[2], v[4], v[6]}, odd[4] = {v[1], v[3], v[5], v[7]};
        butterfly<4, SIGN>(even);
        butterfly<4, SIGN>(odd);
        odd[1] = scaled(odd[1] + times_i<SIGN>(odd[1]), .707106781187f);
        odd[2] = times_i<SIGN>(odd[2]);
        odd[3] = scaled(times_i<SIGN>(odd[3]) - odd[3], .707106781187f);
        UNROLL for (int k = 0; k < 4; ++k) {
            v[k] = even[k] + odd[k];
            v[k + 4] = even[k] - odd[k];
        }
    }
}

// One radix-R pass over `blocks` blocks of R * m samples, read by get(i) and written by put(i, value).
// twiddle[j * (R - 1) + r - 1] = exp(-2 pi i j r / (R m)).
template <int R, int SIGN, class Get, class Put>
INLINE void pass(int blocks, int m, const Complex* twiddle, Get get, Put put) {
    for_each_pair(blocks, m, [&](int block, int j) {
        const int first = block * R * m + j;
        const Complex* w = twiddle + j * (R - 1);
        Wave v[R];
        UNROLL for (int r = 0; r < R; ++r) v[r] = get(first + r * m);
        if constexpr (SIGN == INVERSE) {
            UNROLL for (int r = 1; r < R; ++r) v[r] = v[r] * Complex{w[r - 1].re, -w[r - 1].im};
        }
        butterfly<R, SIGN>(v);
        if constexpr (SIGN == FORWARD) {
            UNROLL for (int r = 1; r < R; ++r) v[r] = v[r] * w[r - 1];
        }
        UNROLL for (int r = 0; r < R; ++r) put(first + r * m, v[r]);
    });
}

// One copy serves every caller: inlined, the five radices would fill a GPU's instruction cache many times over.
template <int SIGN>
ROUTINE void passes_in_place(Line line, int length, int count, const int* plan, const Complex* twiddles) {
    auto get = [=](int i) { return line[i]; };
    auto put = [=](int i, Wave value) { line[i] = value; };
    for (int done = 0; done < count; ++done) {
        const int* entry = plan + 3 * (SIGN == FORWARD ? done : count - 1 - done);
        const int radix = entry[0], m = entry[1], blocks = length / (radix * m);
        const Complex* twiddle = twiddles + entry[2];
        switch (radix) {
            case 2: pass<2, SIGN>(blocks, m, twiddle, get, put); break;
            case 3: pass<3, SIGN>(blocks, m, twiddle, get, put); break;
            case 4: pass<4, SIGN>(blocks, m, twiddle, get, put); break;
            case 5: pass<5, SIGN>(blocks, m, twiddle, get, put); break;
            default: pass<8, SIGN>(blocks, m, twiddle, get, put);
        }
    }
}

struct Transform {
    int n, middle_passes;
    const int* plan;          // per middle pass: radix, m, and where its twiddles start
    const Complex* twiddles;  // those of the outer pass come first

    template <int SIGN, class Get, class Put> INLINE void outer(Get get, Put put) const {
        pass<OUTER, SIGN>(1, n / OUTER, twiddles, get, put);
    }

    // All that lies between the outer passes: the middle ones of `line` if `forward`; body(first, v) on each run
    // of INNER samples of it, copied to v; and the inverse middle ones of `back`, unless that is null.
    // It goes depth first, so that as many passes as possible work on a piece that stays in cache.
    template <class Body> INLINE void between(Line line, bool forward, Line back, Body body) const {
        int piece = n <= CACHED ? n : n / OUTER, wide = 0;
        while (piece > CACHED && wide + 1 < middle_passes) piece /= plan[3 * wide++];
        for (int at = 0; at < n; at += piece) {
            for (int i = 0; forward && i < wide; ++i) {
                const int block = plan[3 * i] * plan[3 * i + 1];
                if (at % block == 0) passes_in_place<FORWARD>(line + at, block, 1, plan + 3 * i, twiddles);
            }
            if (forward) passes_in_place<FORWARD>(line + at, piece, middle_passes - wide, plan + 3 * wide, twiddles);
            for_each(piece / INNER, [&](int run) {
                const int first = at + run * INNER;
                Wave v[INNER];
                UNROLL for (int r = 0; r < INNER; ++r) v[r] = line[first + r];
                body(first, v);
            });
            if (!back.samples) continue;
            passes_in_place<INVERSE>(back + at, piece, middle_passes - wide, plan + 3 * wide, twiddles);
            for (int i = wide - 1; i >= 0; --i) {
                const int block = plan[3 * i] * plan[3 * i + 1], end = at + piece;
                if (end % block == 0) passes_in_place<INVERSE>(back + (end - block), block, 1, plan + 3 * i, twiddles);
            }
        }
    }
};
