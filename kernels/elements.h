// A loop over the elements of an array, shared among all workers.
#pragma once
#include "lane.h"

constexpr int RUN = 128;  // elements that a worker takes at a time

template <class Body> INLINE void for_each_element(Index count, Body body) {
    for (Index first = (Index)worker() * RUN; first < count; first += (Index)workers() * RUN)
        for_own(0, count - first < RUN ? (int)(count - first) : RUN, [=](int i) { body(first + i); });
}
