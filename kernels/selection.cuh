// Top-K selection by one warp, in registers.
//
// A key is a distance with the candidate's number in its low bits. Keys are unique and order like distances,
// so most candidates are rejected by one integer comparison.
#ifndef GPU_BM3D_SELECTION
#define GPU_BM3D_SELECTION
#include "common.cuh"

using Key = unsigned;
constexpr Key WORST = 0x7fffffff;  // as a number, it spoils any key
constexpr int OFFERED = 4;         // keys from each lane at a time
constexpr int MAX_INSERTED = 6;    // up to so many better keys are inserted one by one, and more are merged

// No distance above this is ever accepted where keys are made of floats, as in backends/search.py.
constexpr float FARTHEST = 1ll << 35;

// Visits 0 .. count - 1 from the middle outwards. Near candidates tend to be good, and tighten the bound early.
__device__ __forceinline__ int middle_first(int turn, int count) {
    return count / 2 + (turn % 2 ? -(turn + 1) / 2 : turn / 2);
}

__device__ __forceinline__ void put_in_order(Key& low, Key& high) {
    const Key least = min(low, high);
    high = max(low, high);
    low = least;
}

// One layer of a sorting network: each lane meets the one that differs in the bits of `flip`.
__device__ __forceinline__ Key compare_across(Key key, int flip, bool keeps_larger) {
    const Key other = __shfl_xor_sync(ALL_LANES, key, flip);
    return keeps_larger ? max(key, other) : min(key, other);
}

// The smallest keys so far, sorted: the key of rank r is in slot r / WARP of lane r % WARP.
// The whole warp calls every method, and a group's last rank must be in the last slot.
template <int SLOTS>
struct Nearest {
    Key keys[SLOTS];

    __device__ __forceinline__ void reset(Key bound) {
#pragma unroll
        for (int slot = 0; slot < SLOTS; slot++) keys[slot] = bound;
    }

    // The lanes whose key beats the group's last.
    __device__ __forceinline__ unsigned better_lanes(Key key, int group) const {
        return __ballot_sync(ALL_LANES, key < __shfl_sync(ALL_LANES, keys[SLOTS - 1], group - 1));
    }

    // Takes one key, which every lane has. The larger keys move up a rank.
    __device__ __forceinline__ void insert(Key key, int lane) {
#pragma unroll
        for (int slot = SLOTS - 1; slot >= 0; slot--) {
            // The last lane serves the first, whose rank follows the last of the slot before.
            const Key slot_before = slot > 0 ? keys[max(slot - 1, 0)] : 0;
            const Key passed_on = lane < WARP - 1 ? keys[slot] : slot_before;
            const Key before = __shfl_sync(ALL_LANES, passed_on, lane + WARP - 1);
            keys[slot] = min(keys[slot], max(key, before));
        }
    }

    // Takes a key from every lane, by a bitonic network. Sorted downwards, the new keys cross the old ones
    // once, so the lesser of each pair are the smallest of all, and one merge sorts them.
    __device__ __forceinline__ void merge(Key key, int lane) {
#pragma unroll
        for (int run = 2; run <= WARP; run *= 2) {
            key = compare_across(key, run - 1, !(lane & run / 2));
#pragma unroll
            for (int gap = run / 4; gap; gap /= 2) key = compare_across(key, gap, !(lane & gap));
        }
#pragma unroll
        for (int slot = 0; slot < SLOTS; slot++) {
            put_in_order(keys[slot], key);
#pragma unroll
            for (int gap = WARP / 2; gap; gap /= 2) {
                keys[slot] = compare_across(keys[slot], gap, lane & gap);
                if (slot + 1 < SLOTS) key = compare_across(key, gap, !(lane & gap));
            }
        }
    }

    // Each lane offers its keys, best first, for as long as any lane's is taken.
    __device__ __forceinline__ void offer(Key (&offered)[OFFERED], int group, int lane) {
        auto& [a, b, c, d] = offered;
        put_in_order(a, b);
        put_in_order(c, d);
        put_in_order(a, c);  // now `a` is the best, and usually the rest need no sorting
        unsigned lanes = better_lanes(a, group);
        if (!lanes) return;
        put_in_order(b, d);
        put_in_order(b, c);
#pragma unroll 1
        do {
            if (__popc(lanes) > MAX_INSERTED) {
                merge(a, lane);
            } else {
#pragma unroll 1
                do {
                    const int from = 31 - __clz(lanes);
                    insert(__shfl_sync(ALL_LANES, a, from), lane);
                    lanes ^= 1u << from;
                } while (lanes);
            }
            a = b;
            b = c;
            c = d;
            d = WORST;
            lanes = better_lanes(a, group);
        } while (lanes);
    }

    // Writes the group of the reference at (y, x). Unused places repeat the reference, whose number is 0.
    __device__ __forceinline__ void write(
        Key bound, int number_mask, int group, bool power_of_two, const Corner* displacements,
        int y, int x, int lane, Corner* corners, int* count) const {
        int found = 0;
#pragma unroll
        for (int slot = 0; slot < SLOTS; slot++) found += __popc(__ballot_sync(ALL_LANES, keys[slot] < bound));
        found = min(found, group);
        if (power_of_two) found = 1 << (31 - __clz(found));
#pragma unroll
        for (int slot = 0; slot < SLOTS; slot++) {
            const int rank = slot * WARP + lane;
            const Key number = rank < found ? keys[slot] & number_mask : 0;
            const Corner displacement = load(displacements + number);
            if (rank < group) store(corners + rank, y + displacement.y, x + displacement.x);
        }
        if (lane == 0) *count = found;
    }
};

#endif
