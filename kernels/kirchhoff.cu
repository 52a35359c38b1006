// Kirchhoff prestack time migration to offset panels, and its adjoint.
//
// Times are in samples of the table. At the image point (x, tau), with slowness s, each leg takes
//
//     t = sqrt((tau / 2 + lift)^2 + s^2 d^2)      d = x less the position of the source or the receiver
//                                                 lift = datum_time less that station's own vertical time
//
// and the trace is read at the sum of the two. The weight is the sum of the legs' cosines, which falls to 0 as
// the dip nears atan(steepest). Against aliasing, a trace comes in `levels` copies with less and less of its band.
// The slope of the traveltime along the line chooses a place between two of them:
//
//     level = s |sum of the legs' sines| alias[panel] - free
//
// In 3D, d and the sines are vectors. The nx columns are then rows of `width`, and each trace has a y for both ends.
//
// If `is_vti`, s is the NMO slowness, and each leg's time has the term in eta[nx][rows] of Fomel and Stovas (2010).
//
//     table[traces][levels][n], zero in the first sample and the last two;  source[traces], receiver[traces];
//     source_time[traces], receiver_time[traces], datum_time[nx];
//     starts[panels + 1], the traces of each panel;  half_time[rows];  slowness[nx][rows];
//     least_slowness[nx];  image[panels][nx][rows].  `rows` is a multiple of LANES, and `levels` at least 2.
#include "wave.h"

#define KIRCHHOFF_PARAMETERS \
    int panels, int nx, int rows, int levels, int n, float first, float step, float start, float steepest, float free, \
    const int* starts, const float* source, const float* receiver, const float* source_time, \
    const float* receiver_time, const float* datum_time, const float* alias, const float* half_time, \
    const float* slowness, const float* least_slowness, int is_vti, const float* eta, int is_3d, int width, \
    float y_step, const float* source_y, const float* receiver_y
#define STATIONS \
    const float x = first + (is_3d ? column % width : column) * step, y = is_3d ? column / width * y_step : 0; \
    const Station from{x - source[trace], is_3d ? y - source_y[trace] : 0, datum_time[column] - source_time[trace]}; \
    const Station to{x - receiver[trace], is_3d ? y - receiver_y[trace] : 0, datum_time[column] - receiver_time[trace]}
#define DIFFRACTION \
    const Diffraction curve{rows, levels, n, is_3d, start, steepest, free, half_time, slowness, least_slowness, \
                            is_vti ? eta : nullptr}

constexpr int KIRCHHOFF_TILE = 8;  // columns that share a trace while it is in cache
constexpr float DIP_TAPER = 0.3f;  // of `steepest`

// As seen from a column.
struct Station {
    float x, y, lift;
    INLINE float distance() const { return y == 0 ? (x < 0 ? -x : x) : root(x * x + y * y); }
};

struct Diffraction {
    int rows, levels, n, is_3d;
    float start, steepest, free;
    const float *half_time, *slowness, *least_slowness, *eta;

    // Between `at` and the next sample by `late`, and between that level and the next by `blend`.
    struct Tap { Lane at, late, blend, weight; };

    // The blocks of LANES rows outside which the dip is too steep, or the record over.
    INLINE void blocks(int column, Station from, Station to, int& first, int& end) const {
        const float s = least_slowness[column], top = half_time[0], per_row = 1.f / (half_time[1] - top);
        const float a = from.distance(), b = to.distance(), both = from.x * to.x + from.y * to.y;
        float nearer = both > 0 ? (a < b ? a : b) : 0;  // along the way to the midpoint, if both lie that way
        if (is_3d) nearer = (a < b ? a * a + both : b * b + both) / (Station{from.x + to.x, from.y + to.y}.distance() + 1e-6f);
        nearer = nearer > 0 ? nearer : 0;
        const float last = 0.5f * (n + start), aside = 0.5f * s * (a + b), room = last * last - aside * aside;
        const float low = (s * nearer / steepest - top - (from.lift > to.lift ? from.lift : to.lift)) * per_row;
        const float high = room > 0 ? (root(room) - top - 0.5f * (from.lift + to.lift)) * per_row + 1 : 0;
        first = low > 0 ? (low < rows ? (int)low : rows) / LANES : 0;
        end = high > 0 ? ((high < rows ? (int)high : rows) + LANES - 1) / LANES : 0;
    }

    // Of one leg, from the squares of its vertical time and of s d.
    INLINE static Lane time_in_vti(Lane vertical, Lane aside, Lane eta) {
        const Lane over = 1.f / (1.f + 2.f * eta), b = (1.f + 8.f * eta * (1.f + eta)) * over * aside, c = over * aside;
        const Lane below = vertical + b + root(vertical * (vertical + 2.f * b) + c * c);
        return root(vertical + aside - 4.f * eta * aside * aside / below);
    }

    INLINE Tap tap(int column, int row, Station from, Station to, float alias) const {
        const Lane half = load(half_time + row), s = load(slowness + (Index)column * rows + row);
        const Lane a = s * from.x, b = s * to.x, fall = half + from.lift, rise = half + to.lift;
        const Lane a_y = s * from.y, b_y = s * to.y;
        Lane down2 = fall * fall + 1e-6f + a * a, up2 = rise * rise + 1e-6f + b * b;
        if (is_3d) down2 += a_y * a_y, up2 += b_y * b_y;
        const Lane down = inverse_root(down2), up = inverse_root(up2);
        Lane sines = magnitude(a * down + b * up);
        if (is_3d) {
            const Lane across = a_y * down + b_y * up, square = sines * sines + across * across + 1e-12f;
            sines = square * inverse_root(square);
        }
        const Lane cosines = lower(fall, rise) < Lane{} ? Lane{} : fall * down + rise * up;  // 0 above a station
        const Lane weight = higher(lower(cosines * (1 / DIP_TAPER) - sines * (1 / (DIP_TAPER * steepest)), cosines), Lane{});
        Lane time = down2 * down + (up2 * up - start);
        if (eta) {
            const Lane here = load(eta + (Index)column * rows + row);
            time = time_in_vti(fall * fall + 1e-6f, a * a + a_y * a_y, here)
                   + time_in_vti(rise * rise + 1e-6f, b * b + b_y * b_y, here) - start;
        }
        time = lower(higher(time, Lane{}), splat(n - 2));
        const Lane level = lower(higher(sines * (s * alias) - free, Lane{}), splat(levels - 1.000001f));
        const Lane sample = whole(time), copy = whole(level);
        return {copy * (float)n + sample, time - sample, level - copy, weight};
    }
};

// Adds to `image`.
KERNEL kirchhoff_sum(KIRCHHOFF_PARAMETERS, const float* table, float* image) {
    DIFFRACTION;
    const int tiles = (nx + KIRCHHOFF_TILE - 1) / KIRCHHOFF_TILE;
    for (int task = worker(); task < panels * tiles; task += workers()) {
        const int panel = task / tiles, left = task % tiles * KIRCHHOFF_TILE;
        const float aliasing = alias[panel];
        for (int trace = starts[panel]; trace < starts[panel + 1]; ++trace) {
            const float* const copies = table + (Index)trace * levels * n;
            for (int column = left; column < least(left + KIRCHHOFF_TILE, nx); ++column) {
                STATIONS;
                float* const out = image + ((Index)panel * nx + column) * rows;
                int begin, end;
                curve.blocks(column, from, to, begin, end);
                for_own(begin, end, [=](int block) {
                    const Diffraction::Tap tap = curve.tap(column, block * LANES, from, to, aliasing);
                    Lane v[4];
                    fetch_two_pairs(copies, levels * n, tap.at, n, v);
                    const Lane sharp = v[0] + tap.late * (v[1] - v[0]), filtered = v[2] + tap.late * (v[3] - v[2]);
                    float* const cells = out + block * LANES;
                    store(cells, load(cells) + tap.weight * (sharp + tap.blend * (filtered - sharp)));
                });
            }
        }
    }
}

// Adds the columns from `left` up to `right` to `table`.
KERNEL kirchhoff_spread(KIRCHHOFF_PARAMETERS, int left, int right, const float* image, float* table) {
    DIFFRACTION;
    for (int panel = 0; panel < panels; ++panel) {
        const int mine = (starts[panel + 1] - starts[panel] - worker() + workers() - 1) / workers();
        for_own(0, mine, [=](int index) {
            const int trace = starts[panel] + index * workers() + worker();
            float* const copies = table + (Index)trace * levels * n;
            for (int column = left; column < right; ++column) {
                STATIONS;
                int begin, end;
                curve.blocks(column, from, to, begin, end);
                for (int row = begin * LANES; row < end * LANES; row += LANES) {
                    const Diffraction::Tap tap = curve.tap(column, row, from, to, alias[panel]);
                    const Lane value = tap.weight * load(image + ((Index)panel * nx + column) * rows + row);
                    const Lane filtered = value * tap.blend, sharp = value - filtered;
                    const Lane parts[5] = {sharp - sharp * tap.late, sharp * tap.late, filtered - filtered * tap.late,
                                           filtered * tap.late, tap.at};
                    float values[5][LANES];
                    UNROLL for (int i = 0; i < 5; ++i) store(values[i], parts[i]);
                    for (int lane = 0; lane < LANES; ++lane)
                        UNROLL for (int i = 0; i < 4; ++i) copies[(int)values[4][lane] + i / 2 * n + i % 2] += values[i][lane];
                }
            }
        });
    }
}
