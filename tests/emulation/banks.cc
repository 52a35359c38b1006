// Counts the accesses to shared memory that a warp would make, and the least that its requests could take.
//
// The compiler's thread sanitizer calls these functions before each load and store of a kernel; its runtime is not linked. With no
// optimisation, a Wave is copied whole, as on a GPU. The n-th access that each thread of a warp makes from one place in
// the code, between two barriers, is one request. It takes as many accesses as the most words that it needs of one bank.
#include <algorithm>
#include <map>
#include <set>
#include <tuple>

extern struct uint3 { unsigned x; } threadIdx;  // these are in device.h
extern char shared_pairs[1 << 18];
extern void (*barrier_hook)();

static long accesses, least_accesses;
static std::map<std::tuple<void*, unsigned>, int> visits;                                 // by place and thread
static std::map<std::tuple<void*, int, unsigned, unsigned>, std::set<long>> requests;  // place, visit, warp, half

static void touch(void* address, int bytes, void* place) {
    const long offset = (char*)address - shared_pairs;
    if (offset < 0 || offset >= (long)sizeof shared_pairs) return;
    const unsigned thread = threadIdx.x;
    auto& words = requests[{place, visits[{place, thread}]++, thread / 32, bytes > 4 ? thread / 16 : 0}];
    for (int byte = 0; byte < bytes; byte += 4) words.insert((offset + byte) / 4);
}

static void after_barrier() {
    for (const auto& [_, words] : requests) {
        int banks[32] = {};
        for (long word : words) ++banks[word % 32];
        accesses += *std::max_element(banks, banks + 32), least_accesses += (words.size() + 31) / 32;
    }
    visits.clear(), requests.clear();
}

#define WATCH(name, bytes) \
    extern "C" void __tsan_##name(void* address, long size) { touch(address, bytes, __builtin_return_address(0)); }
WATCH(read4, 4) WATCH(write4, 4) WATCH(read8, 8) WATCH(write8, 8) WATCH(read_range, size) WATCH(write_range, size)
WATCH(read1, 1) WATCH(write1, 1) WATCH(read2, 2) WATCH(write2, 2) WATCH(read16, 16) WATCH(write16, 16)
extern "C" void __tsan_init() { barrier_hook = after_barrier; }

// Since the last call.
extern "C" void take_accesses(long* counts) {
    counts[0] = accesses, counts[1] = least_accesses;
    accesses = least_accesses = 0;
}
