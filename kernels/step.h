// One depth step of split-step extrapolation with several references, its derivative, its transpose.
//
//     A u = F^-1 sum_j P_j F (c_j u),      c_j(x) = weight_j(x) absorber(x) exp(-i omega dz s(x))
//
// P_j is the phase shift of reference j less its vertical part. The weights are hat functions of
// `position`, a cell's fractional index among the references, so they carry the dependence on angle
// into the derivative. With one reference this is plain split-step, and in a laterally constant
// slice plain phase shift. P_j is even in wavenumber, so the transpose (not conjugated)
//
//     A^T u = sum_j c_j F^-1 P_j F u
//
// uses the same tables. It is the step of an upgoing wave.
//
// In VTI rock the references form a lattice: `shapes` rows of them, whose phases differ at wide angles only. The weight
// is then a product of two hats, one of `position` and one of `shape`. A derivative is by any one field, which moves
// them at the rates `slope` and `shape_slope`, and the slowness at the rate `vertical`.
//
// Arrays, for a line or a plane of n samples (a multiple of OUTER * INNER):
//     thickness[nz-1]                      which of the `thicknesses` dz each slab has
//     cycles[nw][thicknesses]              frequency * dz
//     absorber[thicknesses][n]
//     slowness, position, slope[nz-1][n]   of each slab; slope = d position / d slowness
//     span[nz-1][2]                        first and last reference in use in each slab
//     shape, shape_slope, shape_span       likewise, if there are several shapes
//     phase[nw][thicknesses][shapes][references][n]     P_j / n, digit-reversed
//     ground[2][n]                         the level of the sources and of the receivers, at most `deepest`
#pragma once
#include "fft.h"

#define MEDIUM_PARAMETERS \
    int nw, int nz, int n, int references, const float* cycles, const float* slowness, const float* position, \
    const float* slope, const float* absorber, const int* span, const Complex* phase, const int* ground, \
    int deepest, int middle_passes, const int* plan, const Complex* twiddles, int shapes, float vertical, \
    const float* shape, const float* shape_slope, const int* shape_span, int thicknesses, const int* thickness, \
    int parts
#define MEDIUM \
    Medium{nw, nz, n, references, cycles, slowness, position, slope, absorber, span, phase, ground, deepest, \
           {n, middle_passes, plan, twiddles}, shapes, vertical, shape, shape_slope, shape_span, thicknesses, thickness}

struct Medium {
    int nw, nz, n, references;
    const float *cycles, *slowness, *position, *slope, *absorber;
    const int* span;
    const Complex* phase;
    const int* ground;
    int deepest;
    Transform fft;
    int shapes;
    float vertical;
    const float *shape, *shape_slope;
    const int* shape_span;
    int thicknesses;
    const int* thickness;

    // The references of slab z are numbered from its first one up to this, shape by shape.
    INLINE int last_reference(int z) const {
        const int first = span[2 * z], last = span[2 * z + 1];
        return shapes == 1 ? last : first - 1 + (last - first + 1) * (shape_span[2 * z + 1] - shape_span[2 * z] + 1);
    }
};

// The slope of the hat function.
INLINE Lane side_of(Lane distance) {
    const Lane zero = {};
    return distance < zero ? (distance < splat(-1) ? zero : splat(1)) : (distance < splat(1) ? splat(-1) : zero);
}

// A complex function of x with its parts apart: filled a Lane at a time, read a sample at a time.
struct Table {
    float *re, *im;
    INLINE Complex operator[](int x) const { return {re[x], im[x]}; }
    INLINE Wave get(int x) const { return {load(re + x), load(im + x)}; }
    INLINE void set(int x, Wave value) const {
        store(re + x, value.re);
        store(im + x, value.im);
    }
};

constexpr int STEPPER_LINES = 5;  // lines of workspace that a Stepper takes

struct Stepper {
    Medium m;
    Line sum, spare;
    Table screen, coefficient, derivative;
    int w, z;  // the row of `cycles` and of `phase`, and the slab

    INLINE Stepper(Medium medium, Wave* work) : m(medium), sum{work}, spare{work + medium.n}, w(0), z(0) {
        float* tables = (float*)(work + 2 * m.n);
        screen = {tables, tables + m.n};
        coefficient = {tables + 2 * m.n, tables + 3 * m.n};
        derivative = {tables + 4 * m.n, tables + 5 * m.n};
    }

    // Makes the steps that follow cross the slab below level `level` at frequency `frequency`.
    ROUTINE void enter(int frequency, int level) {
        w = frequency * m.thicknesses + m.thickness[level];
        z = level;
        const float cycles = m.cycles[w];
        const float *slowness = m.slowness + (Index)z * m.n, *absorber = m.absorber + m.thickness[z] * m.n;
        const Table to = screen;
        for_each(m.n / LANES, [=](int i) {
            const int x = i * LANES;
            to.set(x, weighted(rotation(load(slowness + x) * -cycles), load(absorber + x)));
        });
    }

    // out = A in. The two may be the same line.
    ROUTINE void down(Line in, Line out) const {
        const Table c = coefficient;
        descend<false>(out, [=](int x) { return in[x] * c[x]; });
    }

    // change = A change + (dA/ds ds) background: the scattered wave.
    ROUTINE void scatter(Line background, const float* ds, Line change) const {
        const Table c = coefficient, d = derivative;
        descend<true>(change, [=](int x) { return change[x] * c[x] + scaled(background[x], ds[x]) * d[x]; });
    }

    // line = A^T line.
    ROUTINE void up(Line line) const {
        ascend<false>(line, [](int, Wave) {});
    }

    // sensitivity += Re (line^T dA/ds background), then line = A^T line: the transpose of `scatter`.
    ROUTINE void up_scattering(Line line, Line background, Lane* sensitivity) const {
        const Table d = derivative;
        ascend<true>(line, [=](int x, Wave value) { sensitivity[x] += real_product(background[x] * d[x], value); });
    }

private:
    // Fills c_j and, if asked, its derivative. Returns P_j.
    template <bool DERIVATIVE> INLINE const Complex* select(int j) const {
        if (m.shapes > 1) return select_in_lattice<DERIVATIVE>(j);
        const float *position = m.position + (Index)z * m.n, *slope = m.slope + (Index)z * m.n;
        const float omega_dz = 6.28318530718f * m.cycles[w];
        const Table from = screen, c = coefficient, d = derivative;
        for_each(m.n / LANES, [=](int i) {
            const int x = i * LANES;
            const Lane distance = load(position + x) - (float)j, side = side_of(distance);
            const Wave e = from.get(x), value = weighted(e, side * (side + distance));
            c.set(x, value);
            if constexpr (DERIVATIVE)
                d.set(x, weighted(e, side * load(slope + x)) + scaled(times_i<-1>(value), omega_dz));
        });
        return m.phase + ((Index)w * m.references + j) * m.n;
    }

    template <bool DERIVATIVE> INLINE const Complex* select_in_lattice(int number) const {
        const int first = m.span[2 * z], count = m.span[2 * z + 1] - first + 1;
        const int j = first + (number - first) % count, k = m.shape_span[2 * z] + (number - first) / count;
        const Index row = (Index)z * m.n;
        const float *position = m.position + row, *slope = m.slope + row;
        const float *shape = m.shape + row, *shape_slope = m.shape_slope + row;
        const float omega_dz = 6.28318530718f * m.cycles[w] * m.vertical;
        const Table from = screen, c = coefficient, d = derivative;
        for_each(m.n / LANES, [=](int i) {
            const int x = i * LANES;
            const Lane a = load(position + x) - (float)j, a_side = side_of(a), a_hat = a_side * (a_side + a);
            const Lane b = load(shape + x) - (float)k, b_side = side_of(b), b_hat = b_side * (b_side + b);
            const Wave e = from.get(x), value = weighted(e, a_hat * b_hat);
            c.set(x, value);
            if constexpr (DERIVATIVE) {
                const Lane rate = a_side * b_hat * load(slope + x) + a_hat * b_side * load(shape_slope + x);
                d.set(x, weighted(e, rate) + scaled(times_i<-1>(value), omega_dz));
            }
        });
        return m.phase + (((Index)w * m.shapes + k) * m.references + j) * m.n;
    }

    // out = F^-1 sum_j P_j F input_j. Only the last reference writes to `out`, so input may read it.
    template <bool DERIVATIVE, class Input> INLINE void descend(Line out, Input input) const {
        const Transform fft = m.fft;
        const int first = m.span[2 * z], last = m.last_reference(z);
        const Line total = sum;
        for (int j = first; j <= last; ++j) {
            const Complex* phase = select<DERIVATIVE>(j);
            const Line line = j == last ? out : j == first ? total : spare;
            const Line result = j == last ? out : total;
            fft.outer<FORWARD>(input, [=](int x, Wave value) { line[x] = value; });
            fft.between(line, true, j == last ? out : Line{}, [=](int k, Wave* v) {
                butterfly<INNER, FORWARD>(v);
                UNROLL for (int r = 0; r < INNER; ++r) v[r] = v[r] * phase[k + r];
                if (j > first) {
                    UNROLL for (int r = 0; r < INNER; ++r) v[r] = v[r] + total[k + r];
                }
                if (j == last) butterfly<INNER, INVERSE>(v);
                UNROLL for (int r = 0; r < INNER; ++r) result[k + r] = v[r];
            });
        }
        fft.outer<INVERSE>([=](int x) { return out[x]; }, [=](int x, Wave value) { out[x] = value; });
    }

    // line = sum_j c_j F^-1 P_j F line, showing each F^-1 P_j F line to `observe`.
    template <bool DERIVATIVE, class Observe> INLINE void ascend(Line line, Observe observe) const {
        const Transform fft = m.fft;
        const int first = m.span[2 * z], last = m.last_reference(z);
        const Table c = coefficient;
        const Line total = sum;
        fft.outer<FORWARD>([=](int x) { return line[x]; }, [=](int x, Wave value) { line[x] = value; });
        for (int j = first; j <= last; ++j) {
            const Complex* phase = select<DERIVATIVE>(j);
            const Line shifted = j == last ? line : j == first ? total : spare;
            const Line result = j == last ? line : total;
            fft.between(line, j == first, shifted, [=](int k, Wave* v) {
                if (j == first) {
                    butterfly<INNER, FORWARD>(v);
                    if (j < last) {
                        UNROLL for (int r = 0; r < INNER; ++r) line[k + r] = v[r];
                    }
                }
                UNROLL for (int r = 0; r < INNER; ++r) v[r] = v[r] * phase[k + r];
                butterfly<INNER, INVERSE>(v);
                UNROLL for (int r = 0; r < INNER; ++r) shifted[k + r] = v[r];
            });
            fft.outer<INVERSE>([=](int x) { return shifted[x]; }, [=](int x, Wave value) {
                observe(x, value);
                result[x] = j == first ? value * c[x] : total[x] + value * c[x];
            });
        }
    }
};
