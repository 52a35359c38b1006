// Sources and receivers among the cells of finite differences. Lanes run along x.
//
// Each station has weights on the cells round it, in blocks of LANES cells. Both tables list them by the task of the
// kernel, which is a few rows of one shot. backends/station_tables.py makes them.
#pragma once
#include "lane.h"

#define STATION_PARAMETERS int senders, const int* send_tasks, const int* send_blocks, const int* send_stations, \
    const float* send_weights, const float* signals, int listeners, const int* listen_tasks, \
    const int* listen_stations, const int* listen_cells, const float* listen_weights, float* records
#define SENDERS Senders{senders, send_tasks, send_blocks, send_stations, send_weights, signals}
#define LISTENERS Listeners{listeners, listen_tasks, listen_stations, listen_cells, listen_weights, records}

// The stations whose signals[step][count] go into the wavefield. Each block gathers its own, so none is written twice.
struct Senders {
    int count;
    const int *tasks, *blocks, *stations;  // the first block of each task; [block][row, x, first entry]; of each entry
    const float *weights, *signals;

    // Calls add(row, x, force) for each block of the task from `left` to `right`.
    template <class Add> INLINE void send(int task, int step, int left, int right, Add add) const {
        if (!count || tasks[task] == tasks[task + 1]) return;
        const float* const now = signals + (Index)step * count;
        for_each(tasks[task + 1] - tasks[task], [&](int i) ALWAYS_INLINE {
            const int* const block = blocks + 3 * (tasks[task] + i);
            if (block[1] < left || block[1] >= right) return;
            Lane force = {};
            for (int entry = block[2]; entry < block[5]; ++entry)
                force += load(weights + (Index)entry * LANES) * now[stations[entry]];
            add(block[0], block[1], force);
        });
    }
};

// The stations that fill records[step][count]. Each belongs to the task in the middle of its cells.
struct Listeners {
    int count;
    // The first station of each task; [station][number, first entry]; and the cell of each entry.
    const int *tasks, *stations, *cells;
    const float* weights;
    float* records;

    // `field(cell)` loads a block.
    template <class Field> INLINE void listen(int task, int step, Field field) const {
        if (!count || tasks[task] == tasks[task + 1]) return;
        for_each(tasks[task + 1] - tasks[task], [&](int i) ALWAYS_INLINE {
            const int* const station = stations + 2 * (tasks[task] + i);
            Lane sum = {};
            for (int entry = station[1]; entry < station[3]; ++entry)
                sum += load(weights + (Index)entry * LANES) * field(cells[entry]);
            records[(Index)step * count + station[0]] = sum_of_lanes(sum);
        });
    }
};
