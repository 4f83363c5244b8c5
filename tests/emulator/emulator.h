// What the scheduler, the tracer and a compiled kernel share.
#pragma once

namespace emulator {

struct Index {
    unsigned x, y, z;
};

struct Buffer {
    char* start;
    long long bytes;
    long long writable;
};

enum Order { FORWARD, REVERSE, RANDOM };

// Mirrored by `COUNTS` in device.py. Operations of a warp count once; atomics count for each thread.
struct Counts {
    long long barriers, shuffles, votes, atomics;
    long long shared_requests, bank_conflicts, global_requests, global_sectors, needed_sectors;
};

// Mirrored by `Job` in device.py.
struct Launch {
    long long blocks, first_block, threads, order, profile, dynamic_bytes, buffer_count;
    Buffer buffers[16];
    unsigned long long arguments[32];
    Counts counts;
    char error[512];
};

// Where the running thread is. Two accesses are ordered only if a barrier that both threads pass lies between.
struct Position {
    Index thread, block, threads, blocks;
    unsigned barriers, warp_barriers;
};

extern Position here;
extern Launch* current;
extern char* dynamic_shared;  // what a kernel declares as `extern __shared__`: exactly `dynamic_bytes` of it

enum Access { READ, WRITE, ATOMIC };

void run_kernel(const unsigned long long* arguments);  // entry.h

void barrier(int line);  // scheduler.cpp
unsigned shuffle(unsigned mask, unsigned value, int source, int line);
unsigned ballot(unsigned mask, bool vote, int line);
void warp_barrier(unsigned mask, int line);
[[noreturn]] void fail(const char* format, ...);
bool on_a_stack(const void* address);

void access(const void* address, int bytes, Access kind, const void* site);  // tracer.cpp or untraced.cpp
void begin_launch();
void begin_block();
void end_warp_step();
void end_launch();

}  // namespace emulator

extern "C" void launch(emulator::Launch* launch);
