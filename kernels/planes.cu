// The depth step of step.h for planes that do not fit a GPU's shared memory, as passes over a batch of them.
//
// A pass takes TILE rows or TILE columns at a time into its workspace, and transforms them there by the `plan`, which
// holds every pass of that axis. A step down is `rows_down`, `columns_down` and inverse `rows`. A step up is forward
// `rows`, `columns_up` and `rows_up`. Each launch is short, and all its workers share each plane.
//
//     field, background[count][waves][n]     at `count` frequencies from `first_w` on, in rows of `nx` samples
//     shares[references][count][waves][n]    one for each reference of slab z, transformed along x alone
#include "step.h"

#define BATCH_PARAMETERS int first_w, int count, int waves, int nx, int z, Lane* scratch, int work_size, int in_shared
#define PASS const Pass pass{MEDIUM, first_w, count, waves, nx, z, {(Wave*)workspace(scratch, work_size, in_shared)}}

constexpr int TILE = 4;  // so that a tile of columns reads whole sectors of 32 bytes

// Of one frequency and one group of LANES wavefields.
struct Tile {
    int w;        // the row of `cycles` and of `phase`
    int lanes;    // wavefields from the first of this group on
    Index plane;  // where that one begins in a field
    int n, size, first, run, stride;

    INLINE int cell(int i) const { return first + i / run * stride + i % run; }
    INLINE Wave get(const Complex* field, int i) const { return gather(field + plane + cell(i), n, lanes); }
    INLINE void put(Complex* field, int i, Wave value) const { spread(value, field + plane + cell(i), n, lanes); }
};

struct Blend { Wave coefficient, derivative; };  // c_j and its derivative, at one sample

struct Pass {
    Medium m;
    int first_w, count, waves, nx, z;
    Line line;

    INLINE Index field_size() const { return (Index)count * waves * m.n; }
    INLINE int references() const { return m.last_reference(z) + 1 - m.span[2 * z]; }

    template <bool COLUMNS, class Body> INLINE void for_each_tile(Body body) const {
        const int tiles = (COLUMNS ? nx : m.n / nx) / TILE, size = m.n / tiles, groups = (waves + LANES - 1) / LANES;
        for (int task = worker(); task < count * groups * tiles; task += workers()) {
            const int tile = task % tiles, wave = task / tiles % groups * LANES, frequency = task / tiles / groups;
            body(Tile{(first_w + frequency) * m.thicknesses + m.thickness[z], waves - wave,
                      ((Index)frequency * waves + wave) * m.n, m.n, size, tile * (COLUMNS ? TILE : size),
                      COLUMNS ? TILE : size, nx});
        }
    }

    // Fills `line` with input(i), and transforms it.
    template <int SIGN, class Input> INLINE void transform(Tile tile, Line line, Input input) const {
        for_each(tile.size, [&](int i) { line[i] = input(i); });
        passes_in_place<SIGN>(line, tile.size, m.fft.middle_passes, m.fft.plan, m.fft.twiddles);
    }

    // The number among the velocities, and among the shapes, of this slab's reference `index`.
    INLINE int velocity(int index) const { return m.span[2 * z] + index % (m.span[2 * z + 1] + 1 - m.span[2 * z]); }
    INLINE int shape(int index) const {
        return m.shapes == 1 ? 0 : m.shape_span[2 * z] + index / (m.span[2 * z + 1] + 1 - m.span[2 * z]);
    }

    INLINE const Complex* phase(Tile tile, int index) const {
        return m.phase + (((Index)tile.w * m.shapes + shape(index)) * m.references + velocity(index)) * m.n;
    }

    INLINE Blend blend(Tile tile, int index, int i) const {
        const int x = tile.cell(i);
        const Index at = (Index)z * m.n + x;
        const Lane a = splat(m.position[at] - velocity(index)), a_side = side_of(a);
        Lane hat = a_side * (a_side + a), rate = a_side * m.slope[at];
        if (m.shapes > 1) {
            const Lane b = splat(m.shape[at] - shape(index)), b_side = side_of(b), b_hat = b_side * (b_side + b);
            rate = rate * b_hat + hat * b_side * m.shape_slope[at];
            hat *= b_hat;
        }
        const float cycles = m.cycles[tile.w];
        const Wave e = scaled(rotation(splat(-cycles * m.slowness[at])), m.absorber[m.thickness[z] * m.n + x]);
        const Wave value = weighted(e, hat);
        return {value, weighted(e, rate) + scaled(times_i<-1>(value), 6.28318530718f * cycles * m.vertical)};
    }
};

// The transform of each row. The two fields may be the same.
KERNEL plane_rows(MEDIUM_PARAMETERS, BATCH_PARAMETERS, int inverse, const Complex* field, Complex* out) {
    PASS;
    pass.for_each_tile<false>([&](Tile tile) {
        const auto input = [&](int i) { return tile.get(field, i); };
        if (inverse) pass.transform<INVERSE>(tile, pass.line, input);
        else pass.transform<FORWARD>(tile, pass.line, input);
        for_each(tile.size, [&](int i) { tile.put(out, i, pass.line[i]); });
    });
}

// With `scatters`, the field also takes what a change ds[n] scatters from the background.
KERNEL plane_rows_down(MEDIUM_PARAMETERS, BATCH_PARAMETERS, int scatters, const Complex* field,
                       const Complex* background, const float* ds, Complex* shares) {
    PASS;
    pass.for_each_tile<false>([&](Tile tile) {
        for (int j = 0; j < pass.references(); ++j) {
            pass.transform<FORWARD>(tile, pass.line, [&](int i) {
                const Blend c = pass.blend(tile, j, i);
                const Wave value = tile.get(field, i) * c.coefficient;
                return scatters ? value + scaled(tile.get(background, i), ds[tile.cell(i)]) * c.derivative : value;
            });
            for_each(tile.size, [&](int i) { tile.put(shares + j * pass.field_size(), i, pass.line[i]); });
        }
    });
}

// Takes two lines.
KERNEL plane_columns_down(MEDIUM_PARAMETERS, BATCH_PARAMETERS, const Complex* shares, Complex* field) {
    PASS;
    pass.for_each_tile<true>([&](Tile tile) {
        const Line line = pass.line, sum = line + tile.size;
        for (int j = 0; j < pass.references(); ++j) {
            const Complex* const phase = pass.phase(tile, j);
            pass.transform<FORWARD>(tile, line, [&](int i) { return tile.get(shares + j * pass.field_size(), i); });
            for_each(tile.size, [&](int i) { sum[i] = line[i] * phase[tile.cell(i)] + (j ? sum[i] : Wave{}); });
        }
        passes_in_place<INVERSE>(sum, tile.size, middle_passes, plan, twiddles);
        for_each(tile.size, [&](int i) { tile.put(field, i, sum[i]); });
    });
}

// Takes two lines.
KERNEL plane_columns_up(MEDIUM_PARAMETERS, BATCH_PARAMETERS, const Complex* field, Complex* shares) {
    PASS;
    pass.for_each_tile<true>([&](Tile tile) {
        const Line line = pass.line, spectrum = line + tile.size;
        pass.transform<FORWARD>(tile, spectrum, [&](int i) { return tile.get(field, i); });
        for (int j = 0; j < pass.references(); ++j) {
            const Complex* const phase = pass.phase(tile, j);
            pass.transform<INVERSE>(tile, line, [&](int i) { return spectrum[i] * phase[tile.cell(i)]; });
            for_each(tile.size, [&](int i) { tile.put(shares + j * pass.field_size(), i, line[i]); });
        }
    });
}

// Takes three lines. With `scatters`, the real part of each plane of `sensitivity` is its term of the change.
KERNEL plane_rows_up(MEDIUM_PARAMETERS, BATCH_PARAMETERS, int scatters, const Complex* shares,
                     const Complex* background, Complex* field, Complex* sensitivity) {
    PASS;
    pass.for_each_tile<false>([&](Tile tile) {
        const Line line = pass.line, sum = line + tile.size, rate = sum + tile.size;
        for (int j = 0; j < pass.references(); ++j) {
            pass.transform<INVERSE>(tile, line, [&](int i) { return tile.get(shares + j * pass.field_size(), i); });
            for_each(tile.size, [&](int i) {
                const Blend c = pass.blend(tile, j, i);
                sum[i] = line[i] * c.coefficient + (j ? sum[i] : Wave{});
                if (scatters) rate[i] = line[i] * c.derivative + (j ? rate[i] : Wave{});
            });
        }
        for_each(tile.size, [&](int i) {
            tile.put(field, i, sum[i]);
            if (scatters) tile.put(sensitivity, i, rate[i] * tile.get(background, i));
        });
    });
}

#define LEVEL_PARAMETERS int count, int waves, int n, int stacked, int parts, int rows, int first_panel, int z

constexpr int PIECE = 1024;  // samples of a plane that a worker takes at a time

// body(index, x) for each sample of so many planes.
template <class Body> INLINE void for_each_sample(int planes, int n, Body body) {
    const int pieces = (n + PIECE - 1) / PIECE;
    for (int task = worker(); task < planes * pieces; task += workers()) {
        const int first = task % pieces * PIECE;
        for_own(0, least(PIECE, n - first), [&](int i) { body(task / pieces, first + i); });
    }
}

// Adds the image of a batch to level z of gathers[panels][rows][n], as imaging.h does with no lags.
KERNEL correlate_planes(LEVEL_PARAMETERS, const Complex* source, const Complex* receiver, float* gathers) {
    for_each_sample(stacked ? 1 : waves, n, [&](int panel, int x) {
        float re = 0, im = 0;
        for (int plane = panel; plane < count * waves; plane += stacked ? 1 : waves) {
            const Complex a = source[(Index)plane * n + x], b = receiver[(Index)plane * n + x];
            re += a.re * b.re - a.im * b.im, im += a.re * b.im + a.im * b.re;
        }
        float* const level = gathers + ((Index)(first_panel + panel) * rows + z * parts) * n + x;
        level[0] += re;
        if (parts == 2) level[n] += im;
    });
}

// field += the derivative of <gathers, image> by it, given the `other` wavefield.
KERNEL inject_planes(LEVEL_PARAMETERS, const float* gathers, const Complex* other, Complex* field) {
    for_each_sample(count * waves, n, [&](int plane, int x) {
        const Index panel = first_panel + (stacked ? 0 : plane % waves);
        const float* const level = gathers + (panel * rows + z * parts) * n + x;
        const Complex a = other[(Index)plane * n + x], b = {level[0], parts == 2 ? -level[n] : 0.f};
        Complex& sum = field[(Index)plane * n + x];
        sum = {sum.re + a.re * b.re - a.im * b.im, sum.im + a.re * b.im + a.im * b.re};
    });
}
