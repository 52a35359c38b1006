// The depth step of medium.h on a wavefield in the workspace, with its derivative and its transpose.
#pragma once
#include "fft.h"
#include "medium.h"

// A complex function of x with its parts apart: filled a Lane at a time, read a sample at a time.
struct Table {
    float *re, *im;
    INLINE Complex operator[](int x) const { return {re[x], im[x]}; }
    INLINE Wave get(int x) const { return {load(in_workspace(re) + x), load(in_workspace(im) + x)}; }
    INLINE void set(int x, Wave value) const {
        store(in_workspace(re) + x, value.re);
        store(in_workspace(im) + x, value.im);
    }
};

// c_j and its derivative. Tables pay where several lanes share each value, and otherwise only take shared memory.
constexpr bool TABULATES = LANES > 1;

struct TabulatedBlend {
    Table coefficients, derivatives;
    INLINE Complex coefficient(int x) const { return coefficients[x]; }
    INLINE Complex derivative(int x) const { return derivatives[x]; }
};

struct ComputedBlend {
    Table screen;
    Reference reference;
    INLINE Wave coefficient(int x) const { return reference.coefficient(x, screen.get(x)); }
    INLINE Wave derivative(int x) const { return reference.derivative(x, screen.get(x)); }
};

constexpr int STEPPER_LINES = TABULATES ? 5 : 3;  // lines of workspace that a Stepper takes

struct Stepper {
    Medium m;
    Transform transform;
    Line sum, spare;
    int w, z;  // the frequency and the slab

    INLINE Stepper(Medium medium, Transform transform, Line work)
        : m(medium), transform(transform), sum(work), spare(work + medium.n), w(0), z(0) {}

    // Makes the steps that follow cross the slab below level `level` at frequency `frequency`.
    ROUTINE void enter(int frequency, int level) {
        w = frequency, z = level;
        const Screen screen = m.screen(w, z);
        const Table to = table(0);
        for_each(m.n / LANES, [=](int i) { to.set(i * LANES, screen(i * LANES)); });
    }

    // out = A in. The two may be the same line.
    ROUTINE void down(Line in, Line out) const {
        descend<false>(out, [=](const auto& c, Place x) { return in[x] * c.coefficient(x); });
    }

    // change = A change + (dA/ds ds) background: the scattered wave.
    template <class Background> ROUTINE void scatter(Background background, const float* ds, Line change) const {
        descend<true>(change, [=](const auto& c, Place x) {
            return change[x] * c.coefficient(x) + scaled(background[x], in_device_memory(ds)[x]) * c.derivative(x);
        });
    }

    // line = A^T line.
    ROUTINE void up(Line line) const {
        ascend<false>(line, [](const auto&, int, Wave) {});
    }

    // sensitivity += Re (line^T dA/ds background), then line = A^T line: the transpose of `scatter`.
    ROUTINE void up_scattering(Line line, Level background, Lane* sensitivity) const {
        ascend<true>(line, [=](const auto& c, int x, Wave value) {
            in_workspace(sensitivity)[x] += real_product(background[x] * c.derivative(x), value);
        });
    }

private:
    // The screen, the coefficient and the derivative, in turn.
    INLINE Table table(int index) const {
        float* const first = (float*)(spare + m.n).samples + 2 * index * m.n;
        return {first, first + m.n};
    }

    template <bool DERIVATIVE> INLINE auto blend(Reference reference) const {
        if constexpr (TABULATES) {
            const Table screen = table(0), c = table(1), d = table(2);
            for_each(m.n / LANES, [=](int i) {
                const int x = i * LANES;
                const Wave e = screen.get(x), value = reference.coefficient(x, e);
                if constexpr (DERIVATIVE) d.set(x, reference.derivative(x, e));
                c.set(x, value);
            });
            return TabulatedBlend{c, d};
        } else {
            return ComputedBlend{table(0), reference};
        }
    }

    // out = F^-1 sum_j P_j F input_j. Only the last reference writes to `out`, so input may read it.
    template <bool DERIVATIVE, class Input> INLINE void descend(Line out, Input input) const {
        const Transform fft = transform;
        const int last = m.references_in(z) - 1;
        const Line total = sum;
        for (int j = 0; j <= last; ++j) {
            const Reference reference = m.reference(w, z, j);
            const auto c = blend<DERIVATIVE>(reference);
            const Complex* const phase = reference.phase;
            const Line line = j == last ? out : j == 0 ? total : spare;
            const Line result = j == last ? out : total;
            fft.outer<FORWARD>([=](Place x) { return input(c, x); }, [=](Place x, Wave value) { line[x] = value; });
            fft.between(line, true, j == last ? out : Line{}, [=](Run k, Wave* v) {
                butterfly<INNER, FORWARD>(v);
                UNROLL for (int r = 0; r < INNER; ++r) v[r] = v[r] * k.of(phase, r);
                if (j > 0) {
                    UNROLL for (int r = 0; r < INNER; ++r) v[r] = v[r] + total[k[r]];
                }
                if (j == last) butterfly<INNER, INVERSE>(v);
                UNROLL for (int r = 0; r < INNER; ++r) result[k[r]] = v[r];
            });
        }
        fft.outer<INVERSE>(out);
    }

    // line = sum_j c_j F^-1 P_j F line, showing each F^-1 P_j F line to `observe`.
    template <bool DERIVATIVE, class Observe> INLINE void ascend(Line line, Observe observe) const {
        const Transform fft = transform;
        const int last = m.references_in(z) - 1;
        const Line total = sum;
        fft.outer<FORWARD>(line);
        for (int j = 0; j <= last; ++j) {
            const Complex* const phase = m.reference(w, z, j).phase;
            const Line shifted = j == last ? line : j == 0 ? total : spare;
            const Line result = j == last ? line : total;
            fft.between(line, j == 0, shifted, [=](Run k, Wave* v) {
                if (j == 0) {
                    butterfly<INNER, FORWARD>(v);
                    if (j < last) {
                        UNROLL for (int r = 0; r < INNER; ++r) line[k[r]] = v[r];
                    }
                }
                UNROLL for (int r = 0; r < INNER; ++r) v[r] = v[r] * k.of(phase, r);
                butterfly<INNER, INVERSE>(v);
                UNROLL for (int r = 0; r < INNER; ++r) shifted[k[r]] = v[r];
            });
            const auto c = blend<DERIVATIVE>(m.reference(w, z, j));
            const auto put = [=](Place x, Wave value) {
                observe(c, x, value);
                result[x] = j == 0 ? value * c.coefficient(x) : total[x] + value * c.coefficient(x);
            };
            if constexpr (DERIVATIVE && !TABULATES) {  // fused, it would not fit the registers
                fft.outer<INVERSE>(shifted);
                for_each(m.n, [=](int x) { put(Place(x), shifted[x]); });
            } else {
                fft.outer<INVERSE>([=](Place x) { return shifted[x]; }, put);
            }
        }
    }
};
