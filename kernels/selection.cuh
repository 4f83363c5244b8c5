// Top-K selection by one warp, in registers.
//
// A key is the bits of a float distance, with the lowest replaced by the candidate's number. Keys are
// unique and order like distances, so most candidates are rejected by one integer comparison.
#ifndef GPU_BM3D_SELECTION
#define GPU_BM3D_SELECTION
#include "common.cuh"

constexpr int WORST = 0x7fffffff;         // as a number, it spoils any key
constexpr float FARTHEST = 1ll << 35;     // no distance above this is ever accepted

__device__ __forceinline__ int make_key(float distance, int number, int number_mask) {
    return (__float_as_int(distance) & ~number_mask) | number;
}

// The first key that is too far, for blocks that are compared in `compared` values.
__device__ __forceinline__ int key_bound(float max_distance, int compared, int number_mask) {
    return (__float_as_int(fminf(max_distance * compared, FARTHEST)) | number_mask) + 1;
}

// Visits 0 .. count - 1 from the middle outwards. Near candidates tend to be good, and tighten the bound early.
__device__ __forceinline__ int middle_first(int turn, int count) {
    return count / 2 + (turn % 2 ? -(turn + 1) / 2 : turn / 2);
}

// The smallest keys so far, sorted: the key of rank r is in slot r / WARP of lane r % WARP.
// The whole warp calls every method, and a group's last rank must be in the last slot.
template <int SLOTS>
struct Nearest {
    int keys[SLOTS];

    __device__ __forceinline__ void reset(int bound) {
#pragma unroll
        for (int slot = 0; slot < SLOTS; slot++) keys[slot] = bound;
    }

    // The key that a candidate has to beat.
    __device__ __forceinline__ int last(int group) const {
        return __shfl_sync(ALL_LANES, keys[SLOTS - 1], (group - 1) % WARP);
    }

    __device__ __forceinline__ void insert(int key, int lane) {
#pragma unroll
        for (int slot = SLOTS - 1; slot >= 0; slot--) {
            const int passed_on = lane < WARP - 1 ? keys[slot] : slot ? keys[slot ? slot - 1 : 0] : 0;
            const int before = __shfl_sync(ALL_LANES, passed_on, (lane + WARP - 1) % WARP);
            keys[slot] = min(keys[slot], max(key, before));
        }
    }

    // Each lane offers some keys.
    template <int COUNT>
    __device__ __forceinline__ void offer(const int (&offered)[COUNT], int group, int lane) {
        int limit = last(group);
#pragma unroll
        for (int i = 0; i < COUNT; i++) {
            unsigned lanes = __ballot_sync(ALL_LANES, offered[i] < limit);
            if (!lanes) continue;
            for (; lanes; lanes &= lanes - 1) insert(__shfl_sync(ALL_LANES, offered[i], __ffs(lanes) - 1), lane);
            limit = last(group);
        }
    }

    // Writes the group of the reference at (y, x). Unused places repeat the reference, whose number is 0.
    __device__ __forceinline__ void write(
        int bound, int number_mask, int group, bool power_of_two, const Corner* displacements,
        int y, int x, int lane, Corner* corners, int* count) const {
        int found = 0;
#pragma unroll
        for (int slot = 0; slot < SLOTS; slot++) found += __popc(__ballot_sync(ALL_LANES, keys[slot] < bound));
        found = min(found, group);
        if (power_of_two) found = 1 << (31 - __clz(found));
#pragma unroll
        for (int slot = 0; slot < SLOTS; slot++) {
            const int rank = slot * WARP + lane;
            const Corner step = load(displacements + (rank < found ? keys[slot] & number_mask : 0));
            if (rank < group) store(corners + rank, y + step.y, x + step.x);
        }
        if (lane == 0) *count = found;
    }
};

#endif
