// Acoustic finite differences, of second order in time, in 2D and 3D. docs/two-way.md has the equations.
//
//     next = 2 now - before + courant (stencil(now) - potential now + sources) - losses
//
// It is built for each kind of rock and number of axes, so that what is absent costs nothing. The scheme is symmetric,
// so its adjoint is the same steps with `direction` = -1. Lanes run along x, and a task is ROWS depths at one y.
//
//     courant[volume]                       (v dt / h)^2. A volume has zeros round it; cell (z, y, x) is at
//                                           origin + z plane + y row + x
//     potential[FIELDS][volume]             from density and the ground
//     stiffness[shots][2][volume]           1 + 2 epsilon, and the root of 1 + 2 delta
//     loss[volume], relaxations[][2]        for constant Q; the rate and the weight of each relaxation
//     layers[5][nz + ny + nx]               the filters of the absorbing layers, along z, y and x
//     slots[nz + ny]                        the place of a depth or a y among those in a layer, or -1
//     strip                                 the cells at each end of x among which its layer lies
//     state[shots][state_size]              two wavefields, then the memory of the relaxations, then that of the layers
//     spans[periods][shots][tiles][3]       the x from which and up to which a tile of 8 x 8 rows takes part in `every`
//                                           steps, and where in `snapshots` its force is kept, in cells of one row.
//                                           That count may wrap round, since only its differences matter
//     change[volume], image[shots][lags][volume]
#include "neighbours.h"
#include "stations.h"

#ifndef AXES
#define AXES 3
#define RADIUS 6
#define HAS_POTENTIAL 1
#define FIELDS 2  // in VTI rock, the horizontal and the vertical stress
#define RELAXATIONS 3
#endif

namespace acoustic {

constexpr int ROWS = 4, TILE = 8;  // as in backends/time_steps.py
constexpr int TILE_ROWS = AXES == 3 ? TILE * TILE : TILE;
constexpr int Z = 1, Y = AXES == 3 ? 2 : 0, X = 4;
constexpr int FILTERS = 4;  // of each cell in an absorbing layer
enum Use { NOTHING, KEEP, SCATTER, CORRELATE };  // of the snapshots

INLINE constexpr int axes_of(int field) { return FIELDS == 1 ? Z | Y | X : field == 0 ? Y | X : Z; }

// One task at one step. The wavefields and the medium point to the start of its first row.
struct Task {
    int row, plane, nx, strip, volume;
    float weights[RADIUS + 1], centre_weights[4];  // the latter by the number of axes
    const float *now, *courant, *potential, *stiffness, *loss, *relaxations;
    float *next, *memory;
    const float *layer_z, *layer_y, *layer_x;
    float *filters_z, *filters_y, *filters_x;
    int layer_length, filters_z_apart, filters_y_apart, filters_x_apart;  // the last three, from one row to the next
    float* snapshot;  // at x = 0; none in most steps
    int snapshot_row, snapshot_field;
};

// The sum of the second derivatives along these axes, at `u`, where the field is `centre`.
template <int ALONG> INLINE Lane stencil(const Task& task, const float* u, Lane centre) {
    const Index plane = afresh(task.plane), row = afresh(task.row);
    const Neighbours along(u, centre);
    Lane sums[2] = {task.centre_weights[!!(ALONG & Z) + !!(ALONG & Y) + !!(ALONG & X)] * centre, -Lane{}};
    unrolled<1, RADIUS>([&](auto apart) ALWAYS_INLINE {
        constexpr int n = decltype(apart)::value;
        Lane pairs = -Lane{};  // which the compiler knows to change no sum
        if constexpr (ALONG & Z) pairs += load(u - n * plane) + load(u + n * plane);
        if constexpr (ALONG & Y) pairs += load(u - n * row) + load(u + n * row);
        if constexpr (ALONG & X) pairs += along.template at<-n>() + along.template at<n>();
        sums[n % 2] += task.weights[n] * pairs;
    });
    return sums[0] + sums[1];
}

// A perfectly matched layer. For the field over the root of the stretch s, the stretched second derivative is
// (u'' - V u) / s^2. Both V and 1 / s are filters in time, so no cell needs the memory of another.
template <class Value> INLINE Lane stretched(Lane second, Lane u, const Value* layer, float* memory, int apart) {
    const auto filtered = [&](int n, Lane input) ALWAYS_INLINE {
        const Lane part = layer[0] * input, output = load(memory + n * apart) + part;
        store(memory + n * apart, layer[1] * output + part);
        return output;
    };
    second -= filtered(1, layer[3] * filtered(0, u) - layer[4] * u);
    second -= layer[2] * filtered(2, second);
    return second - layer[2] * filtered(3, second);
}

// The second derivative along an axis in whose layer the cell at x of row k lies.
template <int AXIS> INLINE Lane in_layer(const Task& task, const float* u, Lane centre, int k, Index x) {
    const Lane second = stencil<AXIS>(task, u, centre);
    if constexpr (AXIS == X) {
        Lane layer[5];
        UNROLL for (int n = 0; n < 5; ++n) layer[n] = load(task.layer_x + n * task.layer_length + x);
        const Index column = x < task.strip ? x : x - task.nx + 2 * task.strip;
        return stretched(second, centre, layer, task.filters_x + k * task.filters_x_apart + column, 2 * task.strip);
    } else {
        float layer[5];
        UNROLL for (int n = 0; n < 5; ++n)
            layer[n] = (AXIS == Z ? task.layer_z + k : task.layer_y)[n * task.layer_length];
        float* const memory = AXIS == Z ? task.filters_z + k * task.filters_z_apart
                                        : task.filters_y + k * task.filters_y_apart;
        return stretched(second, centre, layer, memory + x, task.nx);
    }
}

// From the forces on the fields at cell i to what they add in one step.
INLINE void accelerate(const Task& task, Index i, Lane* force) {
    if constexpr (FIELDS == 2) {
        const Lane cross = load(task.stiffness + task.volume + i), along = force[0], down = force[FIELDS - 1];
        force[0] = load(task.stiffness + i) * along + cross * down;
        force[FIELDS - 1] = cross * along + down;
    }
    UNROLL for (int f = 0; f < FIELDS; ++f) force[f] *= load(task.courant + i);
}

INLINE void push(const Task& task, Index i, Lane* force) {
    accelerate(task, i, force);
    UNROLL for (int f = 0; f < FIELDS; ++f) {
        float* const next = task.next + (Index)f * task.volume + i;
        store(next, load(next) + force[f]);
    }
}

template <int LAYERS, int FIELD> INLINE Lane force_on(const Task& task, Index i, Lane centre, int k, Index x) {
    constexpr int own = axes_of(FIELD);
    const Index cell = (Index)FIELD * task.volume + i;
    Lane force = -Lane{};
    if constexpr (own & ~LAYERS) force += stencil<own & ~LAYERS>(task, task.now + cell, centre);
    if constexpr (own & LAYERS & Z) force += in_layer<Z>(task, task.now + cell, centre, k, x);
    if constexpr (own & LAYERS & Y) force += in_layer<Y>(task, task.now + cell, centre, k, x);
    if constexpr (own & LAYERS & X) force += in_layer<X>(task, task.now + cell, centre, k, x);
    if constexpr (HAS_POTENTIAL) force -= load(task.potential + cell) * centre;
    return force;
}

// What the relaxations take from a cell whose field changed at this `rate` in the last step.
INLINE Lane relax(const Task& task, Index cell, Lane rate) {
    Lane lost = -Lane{};
    UNROLL for (int n = 0; n < RELAXATIONS; ++n) {
        float* const memory = task.memory + (Index)n * FIELDS * task.volume + cell;
        const Lane relaxed = load(memory), ahead = rate - relaxed;
        store(memory, relaxed + task.relaxations[2 * n] * ahead);
        lost += task.relaxations[2 * n + 1] * ahead;
    }
    return lost;
}

// The cells from `left` to `right`, which lie in the layers of these axes.
template <int LAYERS, bool KEEPS> ROUTINE void advance(const Task& given, int left, int right) {
    const Task task = given;  // which no store can change
    const Lane two = held(Lane{} + 2.f);  // so that doubling is part of a multiply-add
    for_each_block(ROWS, left, right, [&](int k, Index x) ALWAYS_INLINE {
        const Index i = (Index)k * task.plane + x;
        if constexpr (AXES == 3) {  // what the task at the next y will be the first to touch
            prefetch(task.now + (Index)RADIUS * task.plane + task.row + i);
            prefetch(task.next + task.row + i);
            prefetch(task.courant + task.row + i);
        }
        Lane now[FIELDS], force[FIELDS];
        UNROLL for (int f = 0; f < FIELDS; ++f) now[f] = held(load(task.now + (Index)f * task.volume + i));
        force[0] = force_on<LAYERS, 0>(task, i, now[0], k, x);
        if constexpr (FIELDS == 2) force[FIELDS - 1] = force_on<LAYERS, 1>(task, i, now[FIELDS - 1], k, x);
        if (KEEPS && task.snapshot)
            UNROLL for (int f = 0; f < FIELDS; ++f)
                store(task.snapshot + f * task.snapshot_field + k * task.snapshot_row + x, force[f]);
        accelerate(task, i, force);
        UNROLL for (int f = 0; f < FIELDS; ++f) {
            const Index cell = (Index)f * task.volume + i;
            const Lane before = load(task.next + cell);
            Lane next = (two * now[f] - before) + force[f];
            if constexpr (RELAXATIONS > 0) next -= load(task.loss + i) * relax(task, cell, now[f] - before);
            store(task.next + cell, next);
        }
    });
}

// On a CPU even a test for a snapshot slows the plain cells, so they have a loop without one.
template <int LAYERS> INLINE void advance_rows(const Task& task, int left, int right) {
    const int strip = task.strip, first = left > strip ? left : strip;
    const int end = right < task.nx - strip ? right : task.nx - strip;
    if (left < first) advance<LAYERS | X, true>(task, left, first < right ? first : right);
    if (first < end && LAYERS == 0 && LANES > 1 && !task.snapshot) advance<0, false>(task, first, end);
    else if (first < end) advance<LAYERS, true>(task, first, end);
    if (end < right) advance<LAYERS | X, true>(task, end > left ? end : left, right);
}

// Calls body(i, kept) for each block: its cell, and where its force is in the snapshot.
template <class Body>
INLINE void for_each_kept(const Task& task, const float* snapshot, int left, int right, Body body) {
    for_each_block(ROWS, left, right, [&](int k, Index x) ALWAYS_INLINE {
        body((Index)k * task.plane + x, snapshot + k * task.snapshot_row + x);
    });
}

// The sources of Born modelling.
ROUTINE void scatter(const Task& given, const float* snapshot, const float* change, int left, int right) {
    const Task task = given;
    for_each_kept(task, snapshot, left, right, [&](Index i, const float* kept) ALWAYS_INLINE {
        Lane force[FIELDS];
        UNROLL for (int f = 0; f < FIELDS; ++f) force[f] = load(change + i) * load(kept + f * task.snapshot_field);
        push(task, i, force);
    });
}

// Their adjoint, with the wavefield read `shift` cells further along x.
ROUTINE void correlate(const Task& given, const float* snapshot, float* image, int shift, int left, int right) {
    const Task task = given;
    const int first = -shift / LANES * LANES, end = task.nx - shift / LANES * LANES;
    left = left > first ? left : first, right = right < end ? right : end;
    if (left >= right) return;
    for_each_kept(task, snapshot, left, right, [&](Index i, const float* kept) ALWAYS_INLINE {
        Lane sum = load(image + i);
        UNROLL for (int f = 0; f < FIELDS; ++f)
            sum += load(kept + f * task.snapshot_field) * load(task.now + (Index)f * task.volume + i + shift);
        store(image + i, sum);
    });
}

// A free surface in the row of depth 0: the rows above it are the negative of those below.
INLINE void mirror(const Task& task, int z, int left, int right) {
    for_each((right - left) / LANES, [&](int block) ALWAYS_INLINE {
        UNROLL for (int f = 0; f < FIELDS; ++f) {
            float* const surface = task.next + (Index)f * task.volume - (Index)z * task.plane + left + block * LANES;
            for (int n = z ? z : 1; n < z + ROWS && n < RADIUS; ++n)
                store(surface - (Index)n * task.plane, -load(surface + (Index)n * task.plane));
        }
    });
}

}  // namespace acoustic

// The workers share out blocks of block_z tasks by block_y, and take one step. A single worker may take many. It then
// takes each block through `together` steps while that is in its cache, and each lags behind by the stencil's reach.
KERNEL acoustic_steps(int shots, int nz, int ny, int nx, int row, int plane, int origin, int volume, int is_mirrored,
                      const float* weights, const float* courant, const float* potential, const float* stiffness,
                      const float* loss, const float* relaxations, const float* layers, const int* slots,
                      int layer_planes, int layer_rows, int strip, int state_size, float* state, int first_step,
                      int steps, int direction, int together, int block_z, int block_y, int every, const int* spans,
                      int use, int first_kept, float* snapshots, const float* change, int lags, int lag_shift,
                      float* image, STATION_PARAMETERS) {
    using namespace acoustic;
    const FlushDenormals flush;
    const Senders sources = SENDERS;
    const Listeners receivers = LISTENERS;
    const int groups = nz / ROWS, tiles_y = (ny + TILE - 1) / TILE, tiles = (nz + TILE - 1) / TILE * tiles_y;

    const auto work = [&](int shot, int step, int period, int z, int y) ALWAYS_INLINE {
        const int* const span = spans + 3 * (((Index)period * shots + shot) * tiles + z / TILE * tiles_y + y / TILE);
        const int left = span[0], right = span[1], number = (shot * groups + z / ROWS) * ny + y;
        if (left >= right) return;
        const Index start = origin + (Index)z * plane + y * row, fields = (Index)FIELDS * afresh(volume);
        float* const own = state + (Index)shot * state_size;
        const float* const now = own + (step & 1) * fields;
        float* const filters_x = own + (2 + RELAXATIONS) * fields;
        float* const filters_z = filters_x + (Index)nz * ny * FILTERS * 2 * strip;
        float* const filters_y = filters_z + (Index)layer_planes * ny * FILTERS * nx;
        const int slot_z = slots[z], slot_y = slots[nz + y], width = right - left;
        const int used = step == period * every ? use : NOTHING;
        float* const snapshot = snapshots + (Index)((unsigned)span[2] - (unsigned)first_kept) * FIELDS * TILE_ROWS
                              + (y % TILE * TILE + z % TILE) * width - left;
        Task task = {
            row, plane, nx, strip, volume, {}, {}, now + start, courant + start, potential + start,
            stiffness + 2 * (Index)shot * volume + start, loss + start, relaxations,
            own + (~step & 1) * fields + start, own + 2 * fields + start, layers + z, layers + nz + y, layers + nz + ny,
            filters_z + ((Index)slot_z * ny + y) * FILTERS * nx,
            filters_y + ((Index)z * layer_rows + slot_y) * FILTERS * nx,
            filters_x + ((Index)z * ny + y) * FILTERS * 2 * strip, nz + ny + nx,
            ny * FILTERS * nx, layer_rows * FILTERS * nx, ny * FILTERS * 2 * strip,
            used == KEEP ? snapshot : nullptr, width, TILE_ROWS * width};
        UNROLL for (int n = 0; n <= RADIUS; ++n) task.weights[n] = weights[n];
        UNROLL for (int n = 0; n < 4; ++n) task.centre_weights[n] = n * weights[0];

        receivers.listen(number, step, [&](int cell) ALWAYS_INLINE {
            return FIELDS == 2 ? load(now + cell) + load(now + volume + cell) : load(now + cell);
        });
        if (AXES == 3 && slot_y >= 0) {
            if (slot_z >= 0) advance_rows<Y | Z>(task, left, right);
            else advance_rows<Y>(task, left, right);
        } else if (slot_z >= 0) advance_rows<Z>(task, left, right);
        else advance_rows<0>(task, left, right);
        sources.send(number, step, left, right, [&](int k, int x, Lane signal) ALWAYS_INLINE {
            Lane force[FIELDS];
            UNROLL for (int f = 0; f < FIELDS; ++f) {
                force[f] = signal;
                if (used != KEEP) continue;
                float* const kept = snapshot + f * task.snapshot_field + k * width + x;
                store(kept, load(kept) + signal);
            }
            push(task, (Index)k * plane + x, force);
        });
        if (used == SCATTER) scatter(task, snapshot, change + start, left, right);
        for (int lag = 0; used == CORRELATE && lag < lags; ++lag)
            correlate(task, snapshot, image + ((Index)shot * lags + lag) * volume + start, (lag - lags / 2) * lag_shift,
                      left, right);
        if (is_mirrored && z < RADIUS) mirror(task, z, left, right);
    };

    constexpr int LAG_Z = (RADIUS + ROWS - 1) / ROWS, LAG_Y = AXES == 3 ? RADIUS : 0;
    for (int done = 0; done < steps; done += together) {
        const int levels = together < steps - done ? together : steps - done;
        const int down = (groups + (levels - 1) * LAG_Z + block_z - 1) / block_z;
        const int across = (ny + (levels - 1) * LAG_Y + block_y - 1) / block_y;
        for (int block = worker(); block < shots * across * down; block += workers()) {
            const int shot = block / (across * down);
            const int top = block % down * block_z, near = block / down % across * block_y;
            for (int level = 0; level < levels; ++level) {
                const int step = first_step + direction * (done + level), period = step / every;
                const int first_group = top - level * LAG_Z, first_y = near - level * LAG_Y;
                for (int group = first_group; group < first_group + block_z && group < groups; ++group)
                    for (int y = first_y; y < first_y + block_y && y < ny; ++y)
                        if (group >= 0 && y >= 0) work(shot, step, period, group * ROWS, y);
            }
        }
    }
}

// For a build of all the files together.
#undef AXES
#undef RADIUS
#undef HAS_POTENTIAL
#undef FIELDS
#undef RELAXATIONS
