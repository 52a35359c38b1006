// Enough of CUDA to run the __global__ entry points on the host, under the address sanitizer.
//
// Blocks run one after another. Each thread of a block is a fibre that runs alone from one barrier to
// the next, so a value that is read across a missing barrier is stale. Which thread and which block goes
// first alternates from launch to launch, since one order would hide half of such faults.
#include <math.h>
#include <sanitizer/asan_interface.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <ucontext.h>

#include <utility>

#define __CUDACC__
#define __global__
#define __device__
#define __shared__
#define __forceinline__ inline
#define __noinline__ __attribute__((noinline))
#define __launch_bounds__(...)
#define UNCHECKED __attribute__((no_sanitize_address, no_sanitize_thread, noinline))

inline void atomicAdd(float* to, float value) { *to += value; }
inline float rsqrtf(float value) { return 1.f / sqrtf(value); }
inline float __fdividef(float a, float b) { return a * (1.f / b); }
#define __sincosf(angle, sine, cosine) sincosf(angle, sine, cosine)

constexpr int MOST_THREADS = 1024, STACK = 1 << 16, SHARED_FLOATS = 1 << 16;
struct uint3 { unsigned x; } threadIdx, blockIdx, blockDim, gridDim;
struct alignas(8) float2 { float x, y; };
alignas(128) float2 shared_pairs[SHARED_FLOATS / 2];

// On a GPU a false assumption gives undefined results.
#define __builtin_assume(holds) ((holds) || (fputs("a pointer is to the wrong memory\n", stderr), abort(), false))
#define __isShared(pointer) ((size_t)((char*)(pointer) - (char*)shared_pairs) < sizeof shared_pairs)
#define __isGlobal(pointer) !__isShared(pointer)

static struct Fibre { void* jump[5]; bool made, finished; } fibres[MOST_THREADS];
static void* scheduler[5];
static void (*running_kernel)(void**);
static void** entry_arguments;
void (*barrier_hook)();

UNCHECKED static void leap(void** to) { __builtin_longjmp(to, 1); }

UNCHECKED static void __syncthreads() {
    if (!__builtin_setjmp(fibres[threadIdx.x].jump)) leap(scheduler);
}

UNCHECKED static void live() {
    for (;;) {
        running_kernel(entry_arguments);
        fibres[threadIdx.x].finished = true;
        __syncthreads();
    }
}

UNCHECKED static void resume() {
    if (__builtin_setjmp(scheduler)) return;
    if (fibres[threadIdx.x].made) leap(fibres[threadIdx.x].jump);
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack.ss_sp = malloc(STACK), context.uc_stack.ss_size = STACK, context.uc_link = nullptr;
    makecontext(&context, live, 0);
    fibres[threadIdx.x].made = true;
    setcontext(&context);
}

// Returns 1 if some threads of a block ended while others waited at a barrier.
extern "C" int run_grid(void (*kernel)(void**), void** arguments, int blocks, int threads, int shared_bytes) {
    static bool backwards;
    backwards = !backwards;
    running_kernel = kernel, entry_arguments = arguments, gridDim.x = blocks, blockDim.x = threads;
    ASAN_POISON_MEMORY_REGION(shared_pairs, sizeof shared_pairs);
    ASAN_UNPOISON_MEMORY_REGION(shared_pairs, shared_bytes);
    for (int block = 0; block < blocks; ++block) {
        blockIdx.x = backwards ? blocks - 1 - block : block;
        memset(shared_pairs, 0xff, shared_bytes);  // NaN
        for (int finished = 0; !finished;) {
            for (int thread = 0; thread < threads; ++thread) {
                threadIdx.x = backwards ? threads - 1 - thread : thread;
                fibres[threadIdx.x].finished = false;
                resume();
                finished += fibres[threadIdx.x].finished;
            }
            if (barrier_hook) barrier_hook();
            if (finished && finished < threads) return 1;
        }
    }
    return 0;
}

// As a driver does, this takes each argument from the address that it is given, at the size of the parameter.
template <class... Parameters, size_t... I>
void unpack(void (*kernel)(Parameters...), void** arguments, std::index_sequence<I...>) {
    kernel(*(Parameters*)arguments[I]...);
}

template <class... Parameters> void unpack(void (*kernel)(Parameters...), void** arguments) {
    unpack(kernel, arguments, std::index_sequence_for<Parameters...>());
}

#define EXPORT(name) extern "C" void enter_##name(void** arguments) { unpack(name, arguments); }
