// The path from a mast to one receiver anywhere, sampled like those of GridPath: where it crosses the grid lines of its
// major axis. Its terrain comes in square blocks, so scattered or very long paths need only the blocks that they cross.
// covermap/backends/walks.py mirrors the layout of a block, and structs.py reads the structs.
#pragma once

#include "grid_path.h"

namespace CM_NAMESPACE {

// A block of a plane is its posts, with the first row and column of the next blocks, and then its pyramid: the maxima
// of squares of 8, 32 and 128 steps, rims included.
constexpr int BLOCK_SHIFT = 7, BLOCK = 1 << BLOCK_SHIFT, BLOCK_ROW = BLOCK + 1;
CM_FN constexpr int square_shift(int level) { return 3 + 2 * level; }
CM_FN constexpr int level_start(int level) { return BLOCK_ROW * BLOCK_ROW + (level > 0) * 256 + (level > 1) * 16; }
constexpr int BLOCK_FLOATS = BLOCK_ROW * BLOCK_ROW + 256 + 16 + 1;

// One mast and one receiver.
struct Walk {
    int mast;
    int post_row, post_col;        // the receiver's nearest post
    float row_offset, col_offset;  // from that, in whole 1024ths of a step
    float length_m, east, north;   // the last two are a unit vector
    float ground_m, height_m;
    int clutter_class;
    float surroundings[SURROUNDINGS][2];  // by End; negative where there is no land cover
    int first_pair, pairs;
};

// A sector on a walk. Its carrier is the one for this receiver's height.
struct WalkPair {
    int sector, carrier;
};

struct PairJob {
    int row, col, cols;  // the first post of the table of blocks, and its width in blocks
    int longest_stride;
    float clutter_gap;
    int sight_only;               // see Clearance
    const int* slots;             // the table: each block's place in the planes
    const float* planes[PLANES];  // null where the job has no such plane
    const Mast* masts;
    const Carrier* carriers;
    const Sector* sectors;
    const float* patterns;
    const Walk* walks;
    const WalkPair* pairs;
    Settings settings;  // its receiver heights are the least at which a path ends in each zone
};

// V is a single number: no two such paths cross the lines alike.
template <class V>
struct PairPath {
    using Lane = V;
    using Real = V;

    const PairJob& job;
    const Mast& mast;
    const Walk& walk;
    int steps, stride;
    V length_m, clutter_gap;

    CM_FN PairPath(const PairJob& job, const Walk& walk)
        : job(job), mast(job.masts[walk.mast]), walk(walk), length_m(walk.length_m) {
        const V down = V(walk.post_row - mast.post_row) + (walk.row_offset - mast.row_offset);
        const V right = V(walk.post_col - mast.post_col) + (walk.col_offset - mast.col_offset);
        by_rows = abs(down) >= abs(right);
        const V along = by_rows ? down : right;
        direction = along < 0.0f ? -1 : 1;
        lines = max(abs(along), V(1e-3f));
        per_line = 1.0f / lines;
        aside = by_rows ? right : down;
        const int row = mast.post_row - job.row, col = mast.post_col - job.col;
        mast_post = by_rows ? col : row;
        mast_offset = by_rows ? mast.col_offset : mast.row_offset;
        // Lines within half a step of an end are left out: the heights there are better known.
        const float ahead = direction * (by_rows ? mast.row_offset : mast.col_offset);
        const int first = ahead > -0.5f ? 1 : 0;
        first_gap = V(first) - ahead;
        steps = max(whole_below(lines - first_gap - 0.5f) + 2, 1);
        last_gap = lines - first_gap - V(steps - 2);
        line_zero = direction * (by_rows ? row : col) + first - 1;
        stride = clamp(steps / FEWEST_AVERAGED, 1, job.longest_stride);
        clutter_gap = job.clutter_gap / sqrt(square(aside) + square(lines));
    }

    CM_FN bool has(Plane plane) const { return job.planes[plane] != nullptr; }

    CM_FN Place<V> place(int j) const {
        return j == 0 ? Place<V>{0.0f, 1.0f} : j == steps ? Place<V>{1.0f, 0.0f} : inner_place(j);
    }

    CM_FN V sample(Plane plane, int j) const {
        const auto value = [&](V position) CM_INLINE {
            const int whole = whole_below(position), line = direction * (line_zero + j), post = mast_post + whole;
            const float* posts = by_rows ? post_at(plane, line, post) : post_at(plane, post, line);
            const V part = position - V(whole);
            return mad(V(posts[by_rows ? 1 : BLOCK_ROW]), part, posts[0] * (1.0f - part));
        };
        const V position = across(inner_place(j));
        return plane == BUILDINGS || plane == CROWNS ? highest_crossed(position, aside * per_line, value) : value(position);
    }

    CM_FN V at_mast(Plane plane) const { return at_end(plane, mast.post_row, mast.post_col, mast.ground_m); }
    CM_FN V at_receiver(Plane plane) const { return at_end(plane, walk.post_row, walk.post_col, walk.ground_m); }

    CM_FN Place<V> places(V j) const { return place(int(j)); }
    CM_FN Batch<V> batch(Plane plane, int j, int, int) const { return {V(j), inner_place(j), {sample(plane, j)}, 1}; }

    CM_FN V between(Plane plane, V s) const {
        const int j = sample_after(s);
        const V near = sample_or_end(*this, plane, j), from = place(j).s;
        return mad(sample_or_end(*this, plane, j - 1) - near, (s - from) / (place(j - 1).s - from), near);
    }

    CM_FN V surrounding(Surrounding kind, End end, V, float usual) const {
        const float value = walk.surroundings[kind][end];
        return value < 0.0f ? usual : value;
    }

    CM_FN void around(V s, Place<V>& a, Place<V>& b) const {
        const int j = min(sample_after(s), steps - 1);
        a = inner_place(j), b = inner_place(max(j - 1, 1));
    }

    template <class Matters, class Walker>
    CM_FN void visit(Plane plane, Matters matters, Walker walker) const {
        if (steps > 2) descend<2>(plane, line_zero + 1, line_zero + steps - 1, matters, walker);
    }

  private:
    bool by_rows;  // the lines are rows
    int direction, mast_post;
    int line_zero;  // sample j lies on line j + line_zero, where lines are counted in the direction of travel
    V lines, per_line, aside, mast_offset;
    V first_gap, last_gap;  // in lines, from each end to the sample next to it

    static CM_FN int whole_below(V x) { return int(x) - (x < V(int(x))); }

    CM_FN Place<V> inner_place(int j) const {
        return {(first_gap + V(j - 1)) * per_line, (last_gap + V(steps - 1 - j)) * per_line};
    }

    // Posts from the mast's, so that a path rounds alike in any table.
    CM_FN V across(Place<V> at) const { return mad(aside, at.t, mast_offset); }

    // The sample on the receiver's side of a place.
    CM_FN int sample_after(V s) const { return clamp(steps - 1 - whole_below(s * lines - last_gap), 1, steps); }

    CM_FN const float* block_at(Plane plane, int block_row, int block_col) const {
        return job.planes[plane] + (long long)job.slots[block_row * job.cols + block_col] * BLOCK_FLOATS;
    }

    CM_FN const float* post_at(Plane plane, int row, int col) const {
        return block_at(plane, row >> BLOCK_SHIFT, col >> BLOCK_SHIFT) + (row & (BLOCK - 1)) * BLOCK_ROW + (col & (BLOCK - 1));
    }

    // An end stands on the DEM's own height, with the trees and buildings of the nearest post.
    CM_FN V at_end(Plane plane, int row, int col, V ground_m) const {
        if (plane == GROUND) return ground_m;
        const V value = *post_at(plane, row - job.row, col - job.col);
        const bool on_ground = plane == CANOPY || plane == CLUTTER || plane == CROWNS;
        return on_ground ? value - *post_at(GROUND, row - job.row, col - job.col) + ground_m : value;
    }

    template <int level>
    CM_FN float square_maximum(Plane plane, int row, int col) const {
        constexpr int shift = BLOCK_SHIFT - square_shift(level), mask = (1 << shift) - 1;
        return block_at(plane, row >> shift, col >> shift)[level_start(level) + ((row & mask) << shift) + (col & mask)];
    }

    template <int level, class Matters, class Walker>
    CM_FN void descend(Plane plane, int low, int high, Matters& matters, Walker& walker) const {
        constexpr int shift = square_shift(level);
        CM_COMPACT
        for (int square = (high - 1) >> shift; square >= low >> shift; --square) {
            const int from = max(low, square * (1 << shift)), to = min(high, (square + 1) * (1 << shift));
            const Place<V> a = inner_place(from - line_zero), b = inner_place(to - line_zero);
            // The posts that are read here, and 0.05 more against rounding.
            const int left = (mast_post + whole_below(min(across(a), across(b)) - 0.05f)) >> shift;
            const int right = (mast_post + whole_below(max(across(a), across(b)) + 0.05f)) >> shift;
            const int along = direction > 0 ? square : ~square;
            float highest = -UNKNOWN_M;
            CM_ROLLED
            for (int side = left; side <= right; ++side)
                highest = max(square_maximum<level>(plane, by_rows ? along : side, by_rows ? side : along), highest);
            if (!matters(V(highest), a, b)) continue;
            if constexpr (level == 0)
                walker(from - line_zero, to - line_zero);
            else
                descend<level - 1>(plane, from, to, matters, walker);
        }
    }
};

}  // namespace CM_NAMESPACE
