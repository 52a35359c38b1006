// What differs between a GPU and a CPU: the lane type, and the loops that map work to threads.
//
// A kernel is launched as a number of independent workers. On a GPU a worker is a thread block and
// a Lane is one float. On a CPU a worker is one thread and a Lane is a SIMD vector, which carries
// LANES wavefields through the same arithmetic. Everything outside this file is common to both.
//
// `for_each` and `for_each_pair` end with a barrier, so a loop may read whatever an earlier loop
// wrote. Every thread of a worker must therefore reach every loop. `for_own` has no barrier: it gives
// an index to the same thread in every loop, which may then read only what that index wrote.
//
// For a GPU each .cu file is compiled apart. Its workspace is in shared memory, or with IN_SCRATCH in device memory.
#pragma once

typedef long long Index;

#ifdef __CUDACC__

#define KERNEL extern "C" __global__ void __launch_bounds__(128, 3)
// Its registers leave room for so many threads on a multiprocessor, in one block or in several.
#define WIDE_KERNEL(threads) extern "C" __global__ void __launch_bounds__(threads, 1)
#define INLINE __device__ __forceinline__
#define ROUTINE INLINE  // or its object would move from the kernel's parameters to each thread's stack
#define COMMON_ROUTINE __device__ __noinline__
#define ALWAYS_INLINE
#define ROLLED _Pragma("unroll 1")
#define UNROLL _Pragma("unroll")
constexpr int LANES = 1;
#define PAIRED alignas(8)  // so that a complex number takes one access
constexpr int CACHED = 0;  // it has no cache to keep a line in
typedef float Lane;

// The radices of fft.h, as backends/fft_plan.py has them. Wide ones keep more of a transform in registers.
#define OUTER_RADICES 4, 6, 8, 10
#define MIDDLE_RADICES 2, 3, 4, 5, 6, 8, 9, 10, 12, 15, 16
constexpr int INNER = 16;

// Where sample i of a line is kept. A gap after each row of 2^row_bits spreads every stride over the banks.
INLINE int padded(int i, int row_bits) { return i + (i >> row_bits); }

// One `part` of an `item` of a table. Neighbouring threads take neighbouring items.
template <class Value> INLINE Value entry(const Value* table, int item, int items, int part, int) {
    return table[part * items + item];
}

// a / b for a < 2^21, in a quarter of the instructions.
INLINE int quotient(int a, int b) { return (int)__fdividef(a + .5f, (float)b); }

INLINE int worker() { return blockIdx.x; }
INLINE int workers() { return gridDim.x; }

// What follows from this is worked out again. Otherwise the addresses of every loop take registers all through a sweep.
INLINE int afresh(int value) {
    asm volatile("" : "+r"(value));
    return value;
}

template <class Body> INLINE void for_each(int count, Body body) {
    ROLLED for (int i = afresh(threadIdx.x); i < count; i += blockDim.x) body(i);
    __syncthreads();
}

template <class Body> INLINE void for_own(int first, int end, Body body) {
    for (int i = threadIdx.x; i < end; i += blockDim.x)
        if (i >= first) body(i);
}

template <class Body> INLINE void for_each_pair(int rows, int columns, Body body) {
    for_each(rows * columns, [&](int i) { body(i / columns, i % columns); });
}

// Calls body(row, x) for each block of LANES cells from `left` to `right`, in so many rows.
template <class Body> INLINE void for_each_block(int rows, int left, int right, Body body) {
    for_each(right - left, [&](int i) {
        ROLLED for (int row = 0; row < rows; ++row) body(row, left + i);
    });
}

// As `for_each_pair`, for the butterflies of a line.
template <class Body> INLINE void for_each_butterfly(int blocks, int m, Body body) {
    for_each(blocks * m, [&](int i) {
        const int block = quotient(i, m);
        body(block, i - block * m);
    });
}

// These two tell a routine which memory a pointer is to. Otherwise each access finds that out as it runs.
template <class Value> INLINE Value* in_device_memory(Value* pointer) {
    __builtin_assume(__isGlobal(pointer));
    return pointer;
}

#ifdef IN_SCRATCH
template <class Value> INLINE Value* in_workspace(Value* pointer) { return in_device_memory(pointer); }

// This worker's `size` lanes.
INLINE Lane* workspace(Lane* scratch, int size) { return scratch + (Index)worker() * size; }
#else
template <class Value> INLINE Value* in_workspace(Value* pointer) {
    __builtin_assume(__isShared(pointer));
    return pointer;
}

INLINE Lane* workspace(Lane*, int) {
    extern __shared__ float2 shared_pairs[];
    return (Lane*)shared_pairs;
}
#endif

INLINE Lane load(const float* from) { return *from; }
INLINE void store(float* to, Lane value) { *to = value; }
INLINE Lane sum_each(Lane* rows) { return rows[0]; }
INLINE float sum_of_lanes(Lane value) { return value; }
INLINE void transpose(Lane*) {}
template <int BY> INLINE Lane slid_in_fours(Lane, Lane);
INLINE void prefetch(const float*) {}
INLINE Lane held(Lane value) { return value; }

// To device memory that no other thread adds to. It is atomic only so that the thread need not wait for a load.
INLINE void add_to(float* to, Lane value) { atomicAdd(to, value); }

INLINE Lane root(Lane value) { return sqrtf(value); }
INLINE Lane inverse_root(Lane value) { return rsqrtf(value); }
INLINE Lane whole(Lane value) { return (float)(int)value; }
INLINE Lane lane_numbers() { return 0.f; }
INLINE Lane hat(Lane distance) { return fmaxf(1.f - fabsf(distance), 0.f); }

// Of at most half a turn either way, to 5e-7.
INLINE void sine_and_cosine(Lane turns, Lane& sine, Lane& cosine) { __sincosf(6.28318530718f * turns, &sine, &cosine); }

INLINE void fetch_eight(const float* table, Lane index, int stride, Lane* parts) {
    UNROLL for (int i = 0; i < 8; ++i) parts[i] = table[(int)index * stride + i];
}

INLINE void fetch_two_pairs(const float* table, int, Lane index, int apart, Lane* parts) {
    UNROLL for (int i = 0; i < 4; ++i) parts[i] = table[(int)index + i / 2 * apart + i % 2];
}

struct Two {
    float values[2];
    INLINE float operator[](int i) const { return values[i]; }
    INLINE Two operator+(Two other) const { return {{values[0] + other[0], values[1] + other[1]}}; }
    INLINE Two operator*(Two other) const { return {{values[0] * other[0], values[1] * other[1]}}; }
};
INLINE Two two_at(const float* from) { return {{from[0], from[1]}}; }

INLINE void add_pair(float* to, Two weights, float value) {
    add_to(to, weights[0] * value), add_to(to + 1, weights[1] * value);
}

struct FlushDenormals {  // they are no slower here
    INLINE FlushDenormals() {}
};

struct Route {
    INLINE Route(const int*) {}
    INLINE Lane operator()(Lane value) const { return value; }
};

#else

#include <utility>
#ifdef __SSE2__
#include <immintrin.h>
#endif

#define KERNEL extern "C" __attribute__((visibility("default"))) void
#define WIDE_KERNEL(threads) KERNEL
#define INLINE inline __attribute__((always_inline))
#define ROUTINE __attribute__((noinline, flatten))
#define COMMON_ROUTINE ROUTINE
#define ALWAYS_INLINE __attribute__((always_inline))  // for a lambda
#define ROLLED
#define UNROLL _Pragma("GCC unroll 16")
#define PAIRED
#if defined(__AVX512F__)
constexpr int LANES = 16;
#elif defined(__AVX__) && !defined(__znver1__)  // Zen 1 splits wide vectors, and is slow across the halves
constexpr int LANES = 8;
#else
constexpr int LANES = 4;
#endif
constexpr int CACHED = 3200 / LANES;  // samples of a line that stay in L1
typedef float Lane __attribute__((vector_size(4 * LANES)));

#define OUTER_RADICES 4
#define MIDDLE_RADICES 2, 3, 4, 5, 8
constexpr int INNER = 8;

INLINE int padded(int i, int) { return i; }
template <class Value> INLINE const Value& entry(const Value* table, int item, int, int part, int parts) {
    return (table + item * parts)[part];
}
INLINE int quotient(int a, int b) { return a / b; }
INLINE int afresh(int value) { return value; }

static thread_local int this_worker, worker_count;
INLINE int worker() { return this_worker; }
INLINE int workers() { return worker_count; }

extern "C" __attribute__((visibility("default"))) int lane_count() { return LANES; }
extern "C" __attribute__((visibility("default"))) void become_worker(int index, int count) {
    this_worker = index;
    worker_count = count;
}

template <class Body> INLINE void for_each(int count, Body body) {
    for (int i = 0; i < count; ++i) body(i);
}

template <class Body> INLINE void for_own(int first, int end, Body body) {
    for (int i = first; i < end; ++i) body(i);
}

template <class Body> INLINE void for_each_pair(int rows, int columns, Body body) {
    for (int row = 0; row < rows; ++row)
        for (int column = 0; column < columns; ++column) body(row, column);
}

template <class Body> INLINE void for_each_block(int rows, int left, int right, Body body) {
    for (int row = 0; row < rows; ++row)
        for (Index x = left; x < right; x += LANES) body(row, x);
}

template <class Body> INLINE void for_each_butterfly(int blocks, int m, Body body) { for_each_pair(blocks, m, body); }

template <class Value> INLINE Value* in_device_memory(Value* pointer) { return pointer; }
template <class Value> INLINE Value* in_workspace(Value* pointer) { return pointer; }
INLINE Lane* workspace(Lane* scratch, int size) { return scratch + (Index)worker() * size; }

INLINE Lane load(const float* from) {
    Lane value;
    __builtin_memcpy(&value, from, sizeof value);
    return value;
}
INLINE void store(float* to, Lane value) { __builtin_memcpy(to, &value, sizeof value); }
INLINE void add_to(float* to, Lane value) { store(to, load(to) + value); }

INLINE void prefetch(const float* from) { __builtin_prefetch(from, 0, 2); }

// Loads a value into a register, once. The compiler would load it for each use, or copy it in halves through memory.
INLINE Lane held(Lane value) {
#ifdef __SSE2__
    asm("" : "+v"(value));
#endif
    return value;
}

typedef int Order __attribute__((vector_size(4 * LANES)));

// Moves values between lanes: lane i takes lane from[i], or zero where that is negative.
struct Route {
    Order order;
    INLINE Route(const int* from) { __builtin_memcpy(&order, from, sizeof order); }
    INLINE Lane operator()(Lane value) const {
#ifdef __clang__
        Lane moved;
        UNROLL for (int i = 0; i < LANES; ++i) moved[i] = value[order[i] & (LANES - 1)];
#else
        const Lane moved = __builtin_shuffle(value, order);
#endif
        return order < Order{} ? Lane{} : moved;
    }
};

#ifdef __clang__
#define SHUFFLE(a, b, order) __builtin_shufflevector(a, b, order)
#else
#define SHUFFLE(a, b, order) __builtin_shuffle(a, b, Order{order})
#endif

// Every other lane from FIRST on: those of `a`, then those of `b`.
template <int FIRST, int... I> INLINE Lane alternate(Lane a, Lane b, std::integer_sequence<int, I...>) {
    return SHUFFLE(a, b, (2 * I + FIRST)...);
}

// Swaps the lanes of `a` that have the bit APART with those of `b` that lack it.
template <int APART, int... I> INLINE void exchange(Lane& a, Lane& b, std::integer_sequence<int, I...>) {
    const Lane low = SHUFFLE(a, b, (I & APART ? LANES + I - APART : I)...);
    b = SHUFFLE(a, b, (I & APART ? LANES + I : I + APART)...);
    a = low;
}

// Lane j of rows[i] changes places with lane i of rows[j].
template <int APART = LANES / 2> INLINE void transpose(Lane* rows) {
    UNROLL for (int i = 0; i < LANES; ++i)
        if (!(i & APART)) exchange<APART>(rows[i], rows[i + APART], std::make_integer_sequence<int, LANES>());
    if constexpr (APART > 1) transpose<APART / 2>(rows);
}

INLINE Lane root(Lane value) {
    UNROLL for (int i = 0; i < LANES; ++i) value[i] = __builtin_sqrtf(value[i]);
    return value;
}

INLINE float root(float value) { return __builtin_sqrtf(value); }

// The processor's estimate and a step of Newton's method, where it has one.
template <class Vector> INLINE Vector inverse_root(Vector value) {
    const auto refined = [=](Vector guess) { return guess + guess * (0.5f - (0.5f * value * guess) * guess); };
#ifdef __AVX512F__
    if constexpr (sizeof value == 64) return refined(_mm512_rsqrt14_ps(value));
#endif
#ifdef __AVX__
    if constexpr (sizeof value == 32) return refined(_mm256_rsqrt_ps(value));
#endif
#ifdef __SSE2__
    if constexpr (sizeof value == 16) return refined(_mm_rsqrt_ps(value));
#endif
    return 1.f / root(value);
}

// Rounded towards zero.
INLINE Lane whole(Lane value) { return __builtin_convertvector(__builtin_convertvector(value, Order), Lane); }

INLINE Lane lane_numbers() {
    Lane numbers;
    UNROLL for (int i = 0; i < LANES; ++i) numbers[i] = i;
    return numbers;
}

INLINE Lane hat(Lane distance) {
    const Lane height = 1.f - (distance < Lane{} ? -distance : distance);
    return height > Lane{} ? height : Lane{};
}

// Of at most half a turn either way, to 3e-7: Taylor series at half the angle, which is then doubled.
INLINE void sine_and_cosine(Lane turns, Lane& sine, Lane& cosine) {
    Lane a = turns * 3.14159265359f, q = a * a;
    Lane s = a + a * q * (-1.f / 6 + q * (1.f / 120 + q * (-1.f / 5040 + q * (1.f / 362880 - q * (1.f / 39916800)))));
    Lane c = 1.f + q * (-.5f + q * (1.f / 24 + q * (-1.f / 720 + q * (1.f / 40320
                 + q * (-1.f / 3628800 + q * (1.f / 479001600))))));
    cosine = c * c - s * s, sine = 2.f * s * c;
}

// In each lane, parts[i] = table[index * stride + i] for i < 8. Loads and shuffles beat eight gathers.
INLINE void fetch_eight(const float* table, Lane index, int stride, Lane* parts) {
    const Order at = __builtin_convertvector(index, Order) * stride;
    const auto lanes = std::make_integer_sequence<int, LANES>();
    UNROLL for (int i = 0; i < LANES; ++i) __builtin_memcpy((float*)parts + 8 * i, table + at[i], 8 * sizeof(float));
    if constexpr (LANES == 8) return transpose(parts);  // by faster shuffles
    UNROLL for (int round = 0; round < 3; ++round) {
        Lane next[8];
        UNROLL for (int i = 0; i < 4; ++i) {
            next[i] = alternate<0>(parts[2 * i], parts[2 * i + 1], lanes);
            next[i + 4] = alternate<1>(parts[2 * i], parts[2 * i + 1], lanes);
        }
        UNROLL for (int i = 0; i < 8; ++i) parts[i] = next[i];
    }
}

// The pairs of the first two lanes in every four.
template <int... I> INLINE Lane pairs_at(const float* table, const int* at, std::integer_sequence<int, I...>) {
    typedef double Pair __attribute__((aligned(4), may_alias));
    typedef double Pairs __attribute__((vector_size(8 * sizeof...(I))));
    const Pairs pairs = {*(const Pair*)(table + (unsigned)at[I / 2 * 4 + I % 2])...};
    return load((const float*)&pairs);
}

// In every four lanes, every other one from FIRST on: those of `a`, then those of `b`. That is one fast instruction.
template <int FIRST, int... I> INLINE Lane alternate_in_fours(Lane a, Lane b, std::integer_sequence<int, I...>) {
    return SHUFFLE(a, b, (I / 4 * 4 + I % 2 * 2 + FIRST + I % 4 / 2 * LANES)...);
}

// In every four lanes, those of `a` from BY on, and then the first of `b`. On whole numbers that is one instruction.
template <int BY, int... I> INLINE Lane slid_in_fours(Lane a, Lane b, std::integer_sequence<int, I...>) {
    return (Lane)SHUFFLE((Order)a, (Order)b, (I % 4 + BY < 4 ? I + BY : LANES + I + BY - 4)...);
}
template <int BY> INLINE Lane slid_in_fours(Lane a, Lane b) {
    return slid_in_fours<BY>(a, b, std::make_integer_sequence<int, LANES>());
}

// Two neighbouring floats.
typedef float Two __attribute__((vector_size(8), aligned(4), may_alias));
INLINE Two two_at(const float* from) { return *(const Two*)from; }

// to[0] += weights[0] * value, and likewise to[1].
INLINE void add_pair(float* to, Two weights, float value) { *(Two*)to += weights * value; }

// In each lane, table[index] and table[index + 1], and then the two that lie `apart` further on.
INLINE void fetch_two_pairs(const float* table, int size, Lane index, int apart, Lane* parts) {
    const Order order = __builtin_convertvector(index, Order);
#ifdef __AVX512F__
    // Neighbouring lanes mostly read neighbouring samples, and two vectors then hold them all.
    const Order ahead = order - order[0];
    if (!_mm512_cmpge_epu32_mask((__m512i)ahead, _mm512_set1_epi32(31)) && order[0] + apart + 32 <= size) {
        UNROLL for (int i = 0; i < 4; ++i) {
            const float* const from = table + order[0] + i / 2 * apart;
            parts[i] = _mm512_permutex2var_ps(load(from), (__m512i)(ahead + i % 2), load(from + 16));
        }
        return;
    }
#endif
    const int* const at = (const int*)&order;
    const auto half = std::make_integer_sequence<int, LANES / 2>();
    const auto lanes = std::make_integer_sequence<int, LANES>();
    UNROLL for (int i = 0; i < 2; ++i) {
        const float* const from = table + i * apart;
        const Lane a = pairs_at(from, at, half), b = pairs_at(from, at + 2, half);
        parts[2 * i] = alternate_in_fours<0>(a, b, lanes), parts[2 * i + 1] = alternate_in_fours<1>(a, b, lanes);
    }
}

// Lane i of the result is the sum over the lanes of rows[i]. Overwrites the LANES rows.
template <int APART = LANES / 2> INLINE Lane sum_each(Lane* rows) {
    UNROLL for (int i = 0; i < APART; ++i) {
        exchange<APART>(rows[i], rows[i + APART], std::make_integer_sequence<int, LANES>());
        rows[i] += rows[i + APART];
    }
    if constexpr (APART > 1) return sum_each<APART / 2>(rows);
    return rows[0];
}

template <int APART = LANES / 2> INLINE float sum_of_lanes(Lane value) {
    Lane other = value;
    exchange<APART>(value, other, std::make_integer_sequence<int, LANES>());
    if constexpr (APART > 1) return sum_of_lanes<APART / 2>(value + other);
    return value[0] + other[0];
}

// While one of these lives, the thread takes denormal numbers as zero. They run ahead of every wave, and are slow.
struct FlushDenormals {
#ifdef __SSE2__
    const unsigned before = _mm_getcsr();
    FlushDenormals() { _mm_setcsr(before | 0x8040); }
    ~FlushDenormals() { _mm_setcsr(before); }
#else
    FlushDenormals() {}
#endif
};

#endif
