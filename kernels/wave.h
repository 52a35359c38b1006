// Complex arithmetic on lanes, and the moves between lanes and ordinary arrays.
#pragma once
#include "lane.h"

struct PAIRED Complex { float re, im; };  // one complex64, common to all lanes
struct PAIRED Wave { Lane re, im; };      // one sample of LANES wavefields

// The samples of LANES wavefields at one level. On a GPU, it moves only by whole lines.
struct Line {
    Wave* samples;
    INLINE Wave& operator[](int x) const { return samples[place_of(x)]; }
    INLINE Line operator+(Index count) const { return {samples + count}; }
};

INLINE Wave operator+(Wave a, Wave b) { return {a.re + b.re, a.im + b.im}; }
INLINE Wave operator-(Wave a, Wave b) { return {a.re - b.re, a.im - b.im}; }
INLINE Wave operator*(Wave a, Complex b) { return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }
INLINE Wave operator*(Wave a, Wave b) { return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }
INLINE Wave scaled(Wave a, float b) { return {a.re * b, a.im * b}; }
INLINE Wave weighted(Wave a, Lane b) { return {a.re * b, a.im * b}; }
INLINE Lane real_product(Wave a, Wave b) { return a.re * b.re - a.im * b.im; }
INLINE Lane splat(float value) { return Lane{} + value; }
INLINE int least(int a, int b) { return a < b ? a : b; }
INLINE int greatest(int a, int b) { return a > b ? a : b; }
INLINE Lane squared(Wave a) { return a.re * a.re + a.im * a.im; }
INLINE Wave inverse(Wave a) { return weighted({a.re, -a.im}, 1.f / squared(a)); }
INLINE Lane lower(Lane a, Lane b) { return a < b ? a : b; }
INLINE Lane higher(Lane a, Lane b) { return a > b ? a : b; }
INLINE Lane magnitude(Lane a) { return higher(-a, a); }

// NaN becomes `low`.
INLINE Lane clamped(Lane a, float low, float high) { return lower(higher(a, splat(low)), splat(high)); }

// A smooth step from 0 at `zero` to 1 at `one`.
INLINE Lane smooth_step(Lane value, float zero, float one) {
    const Lane t = clamped((value - zero) * (1.f / (one - zero)), 0, 1);
    return t * t * (3.f - 2.f * t);
}

// exp(2 pi i turns) to 3e-7, for |turns| < 2^22: Taylor series at half the angle, then squared.
INLINE Wave rotation(Lane turns) {
    const float rounder = 12582912.f;  // 1.5 * 2^23: adding it drops the fraction
    Lane a = (turns - ((turns + rounder) - rounder)) * 3.14159265359f, q = a * a;
    Lane s = a + a * q * (-1.f / 6 + q * (1.f / 120 + q * (-1.f / 5040 + q * (1.f / 362880 - q * (1.f / 39916800)))));
    Lane c = 1.f + q * (-.5f + q * (1.f / 24 + q * (-1.f / 720 + q * (1.f / 40320
                 + q * (-1.f / 3628800 + q * (1.f / 479001600))))));
    return {c * c - s * s, 2.f * s * c};
}

// One sample from each of `count` wavefields that lie `stride` apart; lanes beyond them are zero.
INLINE Wave gather(const Complex* from, Index stride, int count) {
    float re[LANES] = {}, im[LANES] = {};
    for (int lane = 0; lane < least(count, LANES); ++lane) {
        re[lane] = from[lane * stride].re;
        im[lane] = from[lane * stride].im;
    }
    return {load(re), load(im)};
}

INLINE void spread(Wave value, Complex* to, Index stride, int count) {
    float re[LANES], im[LANES];
    store(re, value.re);
    store(im, value.im);
    for (int lane = 0; lane < least(count, LANES); ++lane) to[lane * stride] = {re[lane], im[lane]};
}

INLINE float lane_sum(Lane value) {
    float lanes[LANES];
    store(lanes, value);
    UNROLL for (int half = LANES / 2; half; half /= 2)
        UNROLL for (int lane = 0; lane < half; ++lane) lanes[lane] += lanes[lane + half];
    return lanes[0];
}

INLINE float lane_max(Lane value) {
    float lanes[LANES];
    store(lanes, value);
    float most = lanes[0];
    UNROLL for (int lane = 1; lane < LANES; ++lane) most = lanes[lane] > most ? lanes[lane] : most;
    return most;
}

// to[i] += the sum over lanes of term(first + i), for i < LANES.
template <class Term> INLINE void add_lane_sums(float* to, int first, Term term) {
    Lane rows[LANES];
    UNROLL for (int i = 0; i < LANES; ++i) rows[i] = term(first + i);
    add_to(to, sum_each(rows));
}

// The same for a complex term, whose imaginary parts go `apart` further on if there are two PARTS.
template <int PARTS, class Term> INLINE void add_lane_sums(float* to, Index apart, int first, Term term) {
    Lane re[LANES], im[LANES];
    UNROLL for (int i = 0; i < LANES; ++i) {
        const Wave value = term(first + i);
        re[i] = value.re, im[i] = value.im;
    }
    add_to(to, sum_each(re));
    if constexpr (PARTS == 2) add_to(to + apart, sum_each(im));
}

// sum + a conj(b), where b has the real part at `b`, and with two PARTS an imaginary part `apart` further on.
template <int PARTS> INLINE Wave plus_weighted(Wave sum, Wave a, const float* b, Index apart) {
    sum = sum + scaled(a, b[0]);
    if constexpr (PARTS == 2) sum = {sum.re + a.im * b[apart], sum.im - a.re * b[apart]};
    return sum;
}
