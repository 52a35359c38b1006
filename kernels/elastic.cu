// Elastic finite differences in 2D: particle velocity and stress on a staggered grid, of second order in time.
//
// A step has two halves, of which one moves the velocities and the other the stresses. Each listens to the fields that
// it leaves alone. The scheme is reciprocal, so its adjoint is the same steps with `direction` = -1. Lanes run along x,
// and a task is ROWS depths. The stresses xx and zz lie at (z, x), vx at x + 1/2, vz at z + 1/2, and xz at both.
//
//     medium[6][volume]                     1 / density at vz and at vx, then c11, c33, c13 and c55, each times
//                                           dt / h. A volume has zeros round it; cell (z, x) is at origin + z row + x
//     loss[2][volume], relaxations[][2]     for constant Q, at xx and at xz; the rate and the weight of each relaxation
//     layers[2][4][nz + nx]                 for whole cells and then halves, along z and x: the gain, decay and damping
//                                           of the absorbing layers' filter; and along x, what a sponge leaves of the
//                                           field. The layers along x lie within `strip` cells of each end
//     slots[nz]                             the place of a depth among those in a layer, or -1
//     zone_blocks[nz / ROWS][nx / STRIP]    near a free surface or the seabed, the `zone_weights` of a block; else -1
//     zone_weights[][ROWS][8][TAPS][STRIP]  those of each derivative, in the order of `Derivative`
//     state[shots][state_size]              vz, vx, xx, zz and xz; the memory of the relaxations; that of the layers
//     spans[periods][shots][tiles][3]       between which x a tile of 8 rows takes part in `every` steps
#include "neighbours.h"
#include "stations.h"

#ifndef RADIUS
#define RADIUS 6
#define RELAXATIONS 3
#define HAS_ZONES 1
#endif

namespace elastic {

constexpr int ROWS = 4, TILE = 8, STRIP = 16, TAPS = 2 * RADIUS;  // as in backends/time_steps.py
constexpr int Z = 1, X = 2, ZONE = 4;  // what a block needs beside the plain stencil
enum Field { VZ, VX, XX, ZZ, XZ, ALL_FIELDS };
enum Channel { DOWN, RIGHT, PRESSURE, CHANNELS };  // of the stations. The tables have a task for each
enum Coefficient { C11 = 2, C33, C13, C55 };
enum Derivative { VX_X, VZ_Z, VZ_X, VX_Z, XX_X, ZZ_Z, XZ_X, XZ_Z };

// One task. The fields and the medium point to the start of its first row.
struct Task {
    int row, nx, strip, volume, layer_length;
    float weights[RADIUS];  // from the middle outwards
    const float *medium, *loss, *relaxations, *layer_z, *layer_x, *zone_weights;
    const int* zone_blocks;
    float *fields, *filters_z, *filters_x;

    INLINE float* field(int number, int i) const { return fields + (Index)number * volume + i; }
    INLINE Lane coefficient(int number, int i) const { return load(medium + (Index)number * volume + i); }
};

// A perfectly matched layer divides the derivative by its stretch, which is a filter in time.
template <class Value> INLINE Lane stretched(Lane slope, Value gain, Value decay, Value damping, float* memory) {
    const Lane part = gain * slope, output = load(memory) + part;
    store(memory, decay * output + part);
    return slope - damping * output;
}

// At x in row k of the task.
template <int NEEDS, int WHICH> INLINE Lane derivative(const Task& task, int field, int k, int x) {
    constexpr bool is_down = WHICH % 2, is_ahead = WHICH >= VZ_X && WHICH <= ZZ_Z;
    const Index stride = is_down ? task.row : 1;
    const float* const after = task.field(field, k * task.row + x) + is_ahead * stride;
    Lane sum = -Lane{};  // which the compiler knows to change no sum
    if constexpr (NEEDS & ZONE) {
        const Index number = ((Index)task.zone_blocks[x / STRIP] * ROWS + k) * 8 + WHICH;
        const float* const own = task.zone_weights + number * TAPS * STRIP + x % STRIP;
        UNROLL for (int n = 0; n < TAPS; ++n) sum += load(own + n * STRIP) * load(after + (n - RADIUS) * stride);
    } else if constexpr (is_down) {
        UNROLL for (int n = 0; n < RADIUS; ++n)
            sum += task.weights[n] * (load(after + n * stride) - load(after - (n + 1) * stride));
    } else {
        const Neighbours along(after - is_ahead, load(after - is_ahead));
        unrolled<0, RADIUS - 1>([&](auto apart) ALWAYS_INLINE {
            constexpr int n = decltype(apart)::value;
            sum += task.weights[n] * (along.template at<is_ahead + n>() - along.template at<is_ahead - n - 1>());
        });
    }
    const int apart = task.layer_length, filter = 4 * k + WHICH / 2;
    if constexpr (is_down && (NEEDS & Z)) {
        const float* const layer = task.layer_z + is_ahead * 4 * apart + k;
        sum = stretched(sum, layer[0], layer[apart], layer[2 * apart], task.filters_z + filter * task.nx + x);
    }
    if constexpr (!is_down && (NEEDS & X)) {
        const float* const layer = task.layer_x + is_ahead * 4 * apart + x;
        float* const memory =
            task.filters_x + filter * 2 * task.strip + (x < task.strip ? x : x - task.nx + 2 * task.strip);
        sum = stretched(sum, load(layer), load(layer + apart), load(layer + 2 * apart), memory);
    }
    return sum;
}

template <int NEEDS, int FIELD> INLINE void add(const Task& task, int k, int x, Lane change) {
    const int i = k * task.row + x;
    const Lane now = load(task.field(FIELD, i));
    if constexpr (RELAXATIONS > 0 && FIELD >= XX) {
        Lane lost = {};
        UNROLL for (int n = 0; n < RELAXATIONS; ++n) {
            float* const memory = task.field(FIELD + 3 * (n + 1), i);
            const Lane relaxed = load(memory), ahead = now - relaxed;
            store(memory, relaxed + task.relaxations[2 * n] * ahead);
            lost += task.relaxations[2 * n + 1] * ahead;
        }
        change -= load(task.loss + (FIELD == XZ) * task.volume + i) * lost;
    }
    Lane next = now + change;
    if constexpr (NEEDS & X) next *= load(task.layer_x + (FIELD == VX || FIELD == XZ ? 7 : 3) * task.layer_length + x);
    store(task.field(FIELD, i), next);
}

template <int NEEDS> INLINE void move_velocities(const Task& task, int k, int x) {
    const Lane down = derivative<NEEDS, ZZ_Z>(task, ZZ, k, x) + derivative<NEEDS, XZ_X>(task, XZ, k, x);
    const Lane right = derivative<NEEDS, XX_X>(task, XX, k, x) + derivative<NEEDS, XZ_Z>(task, XZ, k, x);
    add<NEEDS, VZ>(task, k, x, task.coefficient(VZ, k * task.row + x) * down);
    add<NEEDS, VX>(task, k, x, task.coefficient(VX, k * task.row + x) * right);
}

template <int NEEDS> INLINE void move_stresses(const Task& task, int k, int x) {
    const int i = k * task.row + x;
    const Lane along = derivative<NEEDS, VX_X>(task, VX, k, x), down = derivative<NEEDS, VZ_Z>(task, VZ, k, x);
    const Lane shear = derivative<NEEDS, VZ_X>(task, VZ, k, x) + derivative<NEEDS, VX_Z>(task, VX, k, x);
    const Lane cross = task.coefficient(C13, i);
    add<NEEDS, XX>(task, k, x, task.coefficient(C11, i) * along + cross * down);
    add<NEEDS, ZZ>(task, k, x, cross * along + task.coefficient(C33, i) * down);
    add<NEEDS, XZ>(task, k, x, task.coefficient(C55, i) * shear);
}

// The cells from `left` to `right`, which lie in the layers of these axes.
template <int LAYERS, bool STRESSES> ROUTINE void advance(const Task& given, int left, int right) {
    const Task task = given;  // which no store can change
    for_each_pair(ROWS, (right - left) / LANES, [&](int k, int block) ALWAYS_INLINE {
        const int x = left + block * LANES;
        if constexpr (HAS_ZONES) {
            if (task.zone_blocks[x / STRIP] >= 0)
                return STRESSES ? move_stresses<LAYERS | ZONE>(task, k, x) : move_velocities<LAYERS | ZONE>(task, k, x);
        }
        STRESSES ? move_stresses<LAYERS>(task, k, x) : move_velocities<LAYERS>(task, k, x);
    });
}

template <int LAYERS, bool STRESSES> INLINE void advance_rows(const Task& task, int left, int right) {
    const int first = left > task.strip ? left : task.strip;
    const int end = right < task.nx - task.strip ? right : task.nx - task.strip;
    if (left < first) advance<LAYERS | X, STRESSES>(task, left, first < right ? first : right);
    if (first < end) advance<LAYERS, STRESSES>(task, first, end);
    if (end < right) advance<LAYERS | X, STRESSES>(task, end > left ? end : left, right);
}

// A force, or a volume that is pushed in.
INLINE void push(const Task& task, int channel, int i, Lane signal) {
    if (channel != PRESSURE) return add_to(task.field(channel, i), task.coefficient(channel, i) * signal);
    const Lane cross = task.coefficient(C13, i);
    add_to(task.field(XX, i), -0.5f * (task.coefficient(C11, i) + cross) * signal);
    add_to(task.field(ZZ, i), -0.5f * (task.coefficient(C33, i) + cross) * signal);
}

}  // namespace elastic

// The workers share out the tasks, and take one half of a step. A single worker may take many.
KERNEL elastic_steps(int shots, int nz, int nx, int strip, int row, int origin, int volume, const float* weights,
                     const float* medium, const float* loss, const float* relaxations, const float* layers,
                     const int* slots, const int* zone_blocks, const float* zone_weights, int state_size,
                     float* state, int first_step, int first_half, int halves, int direction, int every,
                     const int* spans, STATION_PARAMETERS) {
    using namespace elastic;
    const FlushDenormals flush;
    const Senders sources = SENDERS;
    const Listeners receivers = LISTENERS;
    const int groups = nz / ROWS, tiles = (nz + TILE - 1) / TILE;

    const auto work = [&](int shot, int step, bool stresses, int group) ALWAYS_INLINE {
        const int z = group * ROWS, start = origin + z * row;
        const int* const span = spans + 3 * (((Index)(step / every) * shots + shot) * tiles + z / TILE);
        const int left = span[0], right = span[1];
        if (left >= right) return;
        float* const own = state + (Index)shot * state_size;
        float* const filters_x = own + (Index)(ALL_FIELDS + 3 * RELAXATIONS) * volume;
        float* const filters_z = filters_x + nz * 4 * 2 * strip;
        Task task = {
            row, nx, strip, volume, nz + nx, {}, medium + start, loss + start, relaxations, layers + z, layers + nz,
            zone_weights, zone_blocks + group * (nx / STRIP),
            own + start, filters_z + (Index)slots[z] * 4 * nx, filters_x + z * 4 * 2 * strip};
        UNROLL for (int n = 0; n < RADIUS; ++n) task.weights[n] = weights[RADIUS + n];

        if (slots[z] >= 0)
            stresses ? advance_rows<Z, true>(task, left, right) : advance_rows<Z, false>(task, left, right);
        else
            stresses ? advance_rows<0, true>(task, left, right) : advance_rows<0, false>(task, left, right);
        for (int channel = 0; channel < CHANNELS; ++channel) {
            const int number = (shot * CHANNELS + channel) * groups + group;
            if (stresses == (channel == PRESSURE)) {
                sources.send(number, step, left, right, [&](int k, int x, Lane signal) ALWAYS_INLINE {
                    push(task, channel, k * row + x, signal);
                });
            } else {
                receivers.listen(number, step, [&](int cell) ALWAYS_INLINE {
                    const float* const at = own + (Index)channel * volume + cell;
                    return channel == PRESSURE ? -0.5f * (load(at) + load(at + volume)) : load(at);
                });
            }
        }
    };

    for (int half = first_half; half < first_half + halves; ++half)
        for (int number = worker(); number < shots * groups; number += workers())
            work(number / groups, first_step + direction * (half / 2), half % 2, number % groups);
}

// For a build of all the files together.
#undef RADIUS
#undef RELAXATIONS
#undef HAS_ZONES
