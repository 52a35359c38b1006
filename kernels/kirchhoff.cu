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
// Positions, d and the sines have a part for each lateral axis. nx counts all the columns.
//
// If `is_vti`, s is the NMO slowness, and each leg's time has the term in eta[nx][rows] of Fomel and Stovas (2010).
//
//     table[traces][levels][n], zero in the first sample and the last two;  source, receiver[traces][axes];
//     source_time[traces], receiver_time[traces];  places[nx][axes], datum_time[nx];
//     starts[panels + 1], the traces of each panel;  half_time[rows];  slowness[nx][rows];
//     least_slowness[nx];  image[panels][nx][rows].  `rows` is a multiple of LANES, and `levels` at least 2.
#include "lateral.h"

#define KIRCHHOFF_PARAMETERS \
    int axes, int panels, int nx, int rows, int levels, int n, float start, float steepest, float free, \
    const int* starts, const float* source, const float* receiver, const float* source_time, \
    const float* receiver_time, const float* places, const float* datum_time, const float* alias, \
    const float* half_time, const float* slowness, const float* least_slowness, int is_vti, const float* eta
#define STATIONS \
    const Station<AXES> from(places + AXES * column, source + AXES * trace, datum_time[column] - source_time[trace]); \
    const Station<AXES> to(places + AXES * column, receiver + AXES * trace, datum_time[column] - receiver_time[trace])
#define DIFFRACTION \
    const Diffraction curve{rows, levels, n, start, steepest, free, half_time, slowness, least_slowness, \
                            is_vti ? eta : nullptr}

constexpr int KIRCHHOFF_TILE = 8;  // columns that share a trace while it is in cache
constexpr float DIP_TAPER = 0.3f;  // of `steepest`

// As seen from a column.
template <int AXES> struct Station {
    Lateral<AXES, float> d;
    float lift;
    INLINE Station(const float* column, const float* station, float lift)
        : d(by_axis<AXES>([=](int axis) { return column[axis] - station[axis]; })), lift(lift) {}
};

struct Diffraction {
    int rows, levels, n;
    float start, steepest, free;
    const float *half_time, *slowness, *least_slowness, *eta;

    // Between `at` and the next sample by `late`, and between that level and the next by `blend`.
    struct Tap { Lane at, late, blend, weight; };

    // The blocks of LANES rows outside which the dip is too steep, or the record over.
    template <int AXES> INLINE void blocks(int column, Station<AXES> from, Station<AXES> to, int& first, int& end) const {
        const float s = least_slowness[column], top = half_time[0], per_row = 1.f / (half_time[1] - top);
        const float a = length(from.d), b = length(to.d), both = dot(from.d, to.d), shorter = a < b ? a : b;
        // The nearer station's distance along the way to the midpoint, if both lie that way.
        const float ahead = shorter * shorter + both, nearer = ahead > 0 ? ahead / (length(from.d + to.d) + 1e-6f) : 0;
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

    template <int AXES> INLINE Tap tap(int column, int row, Station<AXES> from, Station<AXES> to, float alias) const {
        const Lane half = load(half_time + row), s = load(slowness + (Index)column * rows + row);
        const Lateral<AXES> a = s * from.d, b = s * to.d;
        const Lane fall = half + from.lift, rise = half + to.lift;
        const Lane down2 = fall * fall + 1e-6f + dot(a, a), up2 = rise * rise + 1e-6f + dot(b, b);
        const Lane down = inverse_root(down2), up = inverse_root(up2);
        const Lane sines = length(by_axis<AXES>([&](int axis) { return a[axis] * down + b[axis] * up; }));
        const Lane cosines = lower(fall, rise) < Lane{} ? Lane{} : fall * down + rise * up;  // 0 above a station
        const Lane weight = higher(lower(cosines * (1 / DIP_TAPER) - sines * (1 / (DIP_TAPER * steepest)), cosines), Lane{});
        Lane time = down2 * down + (up2 * up - start);
        if (eta) {
            const Lane here = load(eta + (Index)column * rows + row);
            time = time_in_vti(fall * fall + 1e-6f, dot(a, a), here)
                   + time_in_vti(rise * rise + 1e-6f, dot(b, b), here) - start;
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
    WITH_AXES(for (int task = worker(); task < panels * tiles; task += workers()) {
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
    })
}

// Adds the columns from `left` up to `right` to `table`.
KERNEL kirchhoff_spread(KIRCHHOFF_PARAMETERS, int left, int right, const float* image, float* table) {
    DIFFRACTION;
    WITH_AXES(for (int panel = 0; panel < panels; ++panel) {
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
    })
}
