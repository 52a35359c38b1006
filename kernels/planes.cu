// The depth steps of medium.h on a GPU, for planes, which do not fit its shared memory.
//
// A launch takes a batch of planes through a run of levels, in passes. An even pass works on the rows at a level: it ends
// one step and begins the next. An odd pass works on the columns, with the phase shift between its two transforms.
// A pass takes a tile of 2^tile_bits rows or columns at a time into two lines of workspace.
//
// With a `team` of 1, a worker has a plane to itself, and goes through any number of passes. Otherwise so many workers
// share each plane, and a launch takes one pass.
//
//     fields, background, other[levels][planes][n]   from level `top` down, in rows of `nx` samples
//     surface, field[planes][n]                      the planes are `waves` wavefields at each frequency from `first_w` on
//     shares[planes][shapes * references][n]         one for each reference of a slab, transformed along x alone
#include "elements.h"
#include "fft.h"
#include "medium.h"

#ifdef __CUDACC__

#define BATCH_PARAMETERS \
    int planes, int waves, int first_w, int nx, int top, int levels, int team, int first_pass, int end_pass, \
    int tile_bits, int row_passes, const int* row_plan, const Complex* row_twiddles, int column_passes, \
    const int* column_plan, const Complex* column_twiddles, Complex* shares, Lane* scratch, int work_size
#define PLANE \
    const int number = worker() / team, w = first_w + number / waves; \
    const Medium m = MEDIUM; \
    const Line work{(Wave*)workspace(scratch, work_size)}, spare{work.samples + work_size / 4}; \
    const Tiling<false> rows{{nx, row_passes, row_plan, row_twiddles}, n / nx, tile_bits, team}; \
    const Tiling<true> columns{{n / nx, column_passes, column_plan, column_twiddles}, nx, tile_bits, team}; \
    const auto share = [=](int j) { return (Wave*)shares + ((Index)number * shapes * references + j) * n; }; \
    const auto plane = [=](const Complex* all, int level) { return (Wave*)all + ((Index)level * planes + number) * n; }

// Some rows, or some columns, of a plane. In the workspace they lie side by side.
template <bool COLUMNS> struct Tile {
    Transform fft;
    int bits, first, lines, across;  // the first line and their number, among so many

    // The padding is for the banks of shared memory, as rows are turned. Narrow columns spread better with none.
    INLINE int row_bits() const { return COLUMNS && bits < ROW_BITS ? 30 : bits; }

    // use(x, place, fetch(x)) at each cell x. Some fetches go together, so that enough bytes are on their way.
    template <int AHEAD = 4, class Fetch, class Use> INLINE void each(Fetch fetch, Use use) const {
        const int part = lines * fft.n / AHEAD;  // which is a whole number of lines, or of samples of each
        for_each(part, [&](int i) {
            const int major = quotient(i, COLUMNS ? lines : fft.n), minor = i - major * (COLUMNS ? lines : fft.n);
            const int x = COLUMNS ? major * across + first + minor : first * fft.n + i;
            const int x_step = COLUMNS ? fft.n / AHEAD * across : part;
            const Place place(COLUMNS ? (major << bits) + minor : (minor << bits) + major, row_bits());
            const Place step(COLUMNS ? fft.n / AHEAD << bits : lines / AHEAD, row_bits());
            decltype(fetch(x)) fetched[AHEAD];
            UNROLL for (int k = 0; k < AHEAD; ++k) fetched[k] = fetch(x + k * x_step);
            UNROLL for (int k = 0; k < AHEAD; ++k) use(x + k * x_step, place.after(k, step), fetched[k]);
        });
    }

    template <class Use> INLINE void each(Use use) const {
        each([](int) { return 0; }, [&](int x, Place i, int) { use(x, i); });
    }

    INLINE void read(const Wave* plane, Line line) const {
        each([=](int x) { return plane[x]; }, [=](int, Place i, Wave value) { line[i] = value; });
    }

    INLINE void write(Line line, Wave* plane) const {
        each([=](int x, Place i) { plane[x] = line[i]; });
    }

    template <int SIGN> INLINE void transform(Line line) const {
        passes_in_place<SIGN, true>(line, fft.n << bits, fft.passes, fft.plan, fft.twiddles, {bits, row_bits()});
    }
};

// The rows or the columns of a plane, of which there are `count`.
template <bool COLUMNS> struct Tiling {
    Transform fft;
    int count, bits, team;

    template <class Body> INLINE void for_each_tile(Body body) const {
        for (int first = worker() % team << bits; first < count; first += team << bits)
            body(Tile<COLUMNS>{fft, afresh(bits), first, least(1 << bits, count - first), count});
    }
};

// From fields[0] to the others. With `emits`, they take the `surface` of the stations on the `side` 0 or 1 of the ground.
// Otherwise they take what a change[nz-1][n] scatters from the background.
WIDE_KERNEL(512)
planes_down(MEDIUM_PARAMETERS, BATCH_PARAMETERS, int emits, int side, const Complex* surface, const Complex* background,
            const float* change, Complex* fields) {
    PLANE;
    const auto end_step = [&](Tile<false> tile, int level) {
        tile.read(share(0), work);
        tile.transform<INVERSE>(work);
        if (emits && top + level <= deepest)
            tile.each([&](int x, Place i) {
                if (ground[side * n + x] == top + level) work[i] = work[i] + plane(surface, 0)[x];
            });
        tile.write(work, plane(fields, level));
    };
    const auto begin_step = [&](Tile<false> tile, int level) {
        for (int j = 0; j < m.references_in(top + level); ++j) {
            const int z = afresh(top + level);
            const Screen screen = m.screen(w, z);
            const Reference reference = m.reference(w, z, j);
            const auto coefficient = [&](int x) { return reference.coefficient(x, screen(x)); };
            const auto scattered = [&](int x) {
                return scaled(plane(background, level)[x], change[(Index)z * n + x]) * reference.derivative(x, screen(x));
            };
            tile.each(coefficient, [&](int, Place i, Wave c) { spare[i] = work[i] * c; });
            if (!emits) tile.each<2>(scattered, [&](int, Place i, Wave value) { spare[i] = spare[i] + value; });
            tile.transform<FORWARD>(spare);
            tile.write(spare, share(j));
        }
    };
    const auto shift = [&](Tile<true> tile, int z) {
        for (int j = 0; j < m.references_in(z); ++j) {
            tile.read(share(j), spare);
            tile.transform<FORWARD>(spare);
            const Complex* const factors = m.reference(w, afresh(z), j).phase;
            tile.each([&](int x) { return factors[x]; },
                      [&](int, Place i, Complex p) { work[i] = spare[i] * p + (j ? work[i] : Wave{}); });
        }
        tile.transform<INVERSE>(work);
        tile.write(work, share(0));
    };
    for (int pass = first_pass; pass < end_pass; ++pass) {
        const int level = pass / 2;
        if (pass % 2) columns.for_each_tile([&](Tile<true> tile) { shift(tile, top + level); });
        else rows.for_each_tile([&](Tile<false> tile) {
            if (level == 0) tile.read(plane(fields, 0), work);
            else end_step(tile, level);
            if (level + 1 < levels) begin_step(tile, level);
        });
    }
}

// The transpose: takes the `field` from the last level to the first. At each that it reaches, and at the bottom of the
// model, it gains the `other` wavefield, times gathers[panels][nz][parts][n] if it `images`; from `first_panel` on
// unless they are `stacked`. If it `receives`, it is written to the `surface`. Otherwise the terms of the change that are
// due to the background are added to sensitivity[levels - 1][planes][n].
WIDE_KERNEL(512)
planes_up(MEDIUM_PARAMETERS, BATCH_PARAMETERS, int images, int stacked, int first_panel, const float* gathers,
          const Complex* other, int receives, int side, Complex* surface, const Complex* background, float* sensitivity,
          Complex* field) {
    PLANE;
    const auto end_step = [&](Tile<false> tile, int level) {
        for (int j = 0; j < m.references_in(top + level); ++j) {
            tile.read(share(j), spare);
            tile.transform<INVERSE>(spare);
            const int z = afresh(top + level);
            float* const terms = sensitivity + ((Index)(z - top) * planes + number) * n;
            const Screen screen = m.screen(w, z);
            const Reference reference = m.reference(w, z, j);
            const auto coefficient = [&](int x) { return reference.coefficient(x, screen(x)); };
            const auto rate = [&](int x) { return plane(background, level)[x] * reference.derivative(x, screen(x)); };
            tile.each(coefficient, [&](int, Place i, Wave c) { work[i] = spare[i] * c + (j ? work[i] : Wave{}); });
            if (!receives) tile.each<2>(rate, [&](int x, Place i, Wave d) { add_to(terms + x, real_product(d, spare[i])); });
        }
    };
    const auto arrive = [&](Tile<false> tile, int level) {
        const int z = afresh(top + level);
        const Index panel = stacked ? 0 : first_panel + number % waves;
        const float* const image = gathers + (panel * nz + z) * parts * n;
        const auto gain = [&](int x) {
            const Wave value = plane(other, level)[x];
            return images ? value * Complex{image[x], parts == 2 ? -image[n + x] : 0.f} : value;
        };
        tile.each(gain, [&](int x, Place i, Wave value) {
            work[i] = work[i] + value;
            if (receives && z <= deepest && ground[side * n + x] == z) plane(surface, 0)[x] = work[i];
        });
    };
    const auto shift = [&](Tile<true> tile, int z) {
        tile.read(share(0), work);
        tile.transform<FORWARD>(work);
        for (int j = 0; j < m.references_in(z); ++j) {
            const Complex* const factors = m.reference(w, z, j).phase;
            tile.each([&](int x) { return factors[x]; }, [&](int, Place i, Complex p) { spare[i] = work[i] * p; });
            tile.transform<INVERSE>(spare);
            tile.write(spare, share(j));
        }
    };
    for (int pass = first_pass; pass < end_pass; ++pass) {
        const int level = levels - 1 - pass / 2;
        if (pass % 2) columns.for_each_tile([&](Tile<true> tile) { shift(tile, top + level - 1); });
        else rows.for_each_tile([&](Tile<false> tile) {
            if (pass == 0) tile.read(plane(field, 0), work);
            else end_step(tile, level);
            if (pass > 0 || top + level == nz - 1) arrive(tile, level);
            if (level > 0) tile.transform<FORWARD>(work);
            tile.write(work, level > 0 ? share(0) : plane(field, 0));
        });
    }
}

// Adds the images of some levels to gathers[panels][nz][parts][n], as imaging.h does with no lags.
KERNEL correlate_planes(int nz, int n, int parts, int planes, int waves, int top, int levels, int stacked, int first_panel,
                        const Complex* source, const Complex* receiver, float* gathers) {
    const int panels = stacked ? 1 : waves;
    for_each_element((Index)levels * panels * n, [=](Index at) {
        const int x = at % n, panel = at / n % panels, level = at / n / panels;
        const Index first = (Index)level * planes * n + x;
        Wave sum = {};
        _Pragma("unroll 4") for (int plane = panel; plane < planes; plane += panels)
            sum = sum + ((const Wave*)source)[first + (Index)plane * n] * receiver[first + (Index)plane * n];
        float* const image = gathers + ((Index)(stacked ? 0 : first_panel + panel) * nz + top + level) * parts * n + x;
        image[0] += sum.re;
        if (parts == 2) image[n] += sum.im;
    });
}
#endif
