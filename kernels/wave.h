// Complex arithmetic on lanes, and the moves between lanes and ordinary arrays.
#pragma once
#include "lane.h"

struct PAIRED Complex { float re, im; };  // one complex64, common to all lanes
struct PAIRED Wave { Lane re, im; };      // one sample of LANES wavefields

constexpr int ROW_BITS = 4;  // of the rows in which a line is padded

// A sample of a line, and where it is kept. Places add up as their indices do, within a row or by whole rows.
struct Place {
    int index, kept;
    INLINE explicit Place(int i, int row_bits = ROW_BITS) : index(i), kept(padded(i, row_bits)) {}
    INLINE operator int() const { return index; }

    INLINE Place after(int count, Place step) const {
        Place moved = *this;
        moved.index += count * step.index, moved.kept += count * step.kept;
        return moved;
    }
};

// The samples of LANES wavefields at one level, in the workspace.
struct Line {
    Wave* samples;
    INLINE Wave& operator[](Place x) const { return in_workspace(samples)[x.kept]; }
    INLINE Wave& operator[](int x) const { return (*this)[Place(x)]; }
    INLINE Line operator+(int count) const { return {samples + padded(count, ROW_BITS)}; }
};

// The same in device memory, where the levels of a wavefield lie one after another.
struct Level {
    Wave* samples;
    INLINE Wave& operator[](int x) const { return in_device_memory(samples)[x]; }
    INLINE Level operator+(Index count) const { return {samples + count}; }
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

// exp(2 pi i turns), for |turns| < 2^22.
INLINE Wave rotation(Lane turns) {
    const float rounder = 12582912.f;  // 1.5 * 2^23: adding it drops the fraction
    Wave turned;
    sine_and_cosine(turns - ((turns + rounder) - rounder), turned.im, turned.re);
    return turned;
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
