// Counts and sums over the finished maps of a tile, a short piece of a row at a time.
//
// What pieces share is summed in whole numbers, so their order changes no bit. covermap/engine/tiling/totals.py is the reference.
#pragma once

#include "layers.h"

namespace CM_NAMESPACE {

// A GPU unrolls the loop after it; a processor's compiler makes vectors of it only if it is left whole.
#ifdef __CUDACC__
#define CM_ACROSS CM_UNROLL
#else
#define CM_ACROSS CM_ROLLED
#endif

using Count = unsigned long long;

// At x cells from the piece's left edge, a cell has an area of area[0] + area[1] x + area[2] x^2 units.
struct RowPiece {
    int row, col, cols;
    double area[3];
};

struct Spread {
    double count, total, squares, low, high;
};

// The counts begin with these, and go on with those of each sector id.
enum Total { MAPPED_CELLS, MAPPED_AREA, SEA_AREA, COVERED_SEA_AREA, UNKNOWN_CELLS, PARTIAL_CELLS, MARKED_CELLS,
             TOTALS = MARKED_CELLS + MOST_MARKS };
enum Served { COVERED_CELLS, COVERED_AREA, FLAGGED_CELLS, SERVED = FLAGGED_CELLS + IN_SIGHT_BIT };

CM_FN void add_to(Count* sum, Count amount) {
#ifdef __CUDACC__
    if (amount) atomicAdd(sum, amount);
#else
    *sum += amount;  // each thread has counts of its own
#endif
}

// Several sums side by side, which a processor works on at once. They are the same on a GPU, and so round alike.
template <class T>
CM_CALLED Spread spread_of(const T* values, int count, T nodata) {
    constexpr int WAYS = 8;
    constexpr float HUGE_VALUE = 3e38f;
    double total[WAYS] = {}, squares[WAYS] = {};
    float low[WAYS], high[WAYS];
    int valid[WAYS] = {};
    CM_UNROLL
    for (int k = 0; k < WAYS; ++k) low[k] = HUGE_VALUE, high[k] = -HUGE_VALUE;
    const auto take = [&](int k, T value) CM_INLINE {
        const bool is_valid = (value == value) & (value != nodata);
        const float number = float(value), counted = is_valid ? number : 0.0f;
        valid[k] += is_valid;
        total[k] += double(counted), squares[k] += double(counted) * double(counted);
        low[k] = min(is_valid ? number : HUGE_VALUE, low[k]), high[k] = max(is_valid ? number : -HUGE_VALUE, high[k]);
    };
    int i = 0;
    CM_COMPACT
    for (; i + WAYS <= count; i += WAYS)
        CM_ACROSS
        for (int k = 0; k < WAYS; ++k) take(k, values[i + k]);
    CM_COMPACT
    for (; i < count; ++i) take(0, values[i]);
    Spread spread{0, 0, 0, HUGE_VALUE, -HUGE_VALUE};
    CM_UNROLL
    for (int k = 0; k < WAYS; ++k) {
        spread.count += valid[k], spread.total += total[k], spread.squares += squares[k];
        spread.low = min(double(low[k]), spread.low), spread.high = max(double(high[k]), spread.high);
    }
    return spread;
}

// Neighbours mostly agree, so runs of like cells are counted, and not cells.
template <class Id>
CM_FN void count_runs(const Finish& f, const RowPiece& piece, const Stretch& s, Count* counts) {
    const unsigned* server = f.server + s.in_planes;
    const unsigned char *flags = f.flags + s.in_planes, *sea = f.sea < 0 ? nullptr : f.marks[f.sea] + s.in_planes;
    const Id* best = static_cast<const Id*>(f.layers[BEST_SERVER]) + s.in_tile;
    const auto are_alike = [&](int i, int k) CM_INLINE {
        return server[i] == server[k] && !((flags[i] ^ flags[k]) & ((1 << IN_SIGHT_BIT) - 1)) && best[i] == best[k] &&
               (!sea || sea[i] == sea[k]);
    };
    Count totals[UNKNOWN_CELLS] = {};
    for (int first = 0, end; first < s.held; first = end) {
        for (end = first + 1; end < s.held && are_alike(first, end);) ++end;
        if (!server[first]) continue;
        const int cells = end - first;
        const double x = s.before + first + 0.5 * cells;
        const Count area = Count((long long)(cells * (piece.area[0] + x * (piece.area[1] + x * piece.area[2])) + 0.5));
        Count* served = counts + TOTALS + (long long)server[first] * SERVED;
        totals[MAPPED_CELLS] += cells, totals[MAPPED_AREA] += area;
        if (sea && sea[first]) totals[SEA_AREA] += area, totals[COVERED_SEA_AREA] += best[first] ? area : 0;
        if (best[first]) add_to(served + COVERED_CELLS, cells), add_to(served + COVERED_AREA, area);
        CM_COMPACT
        for (int bit = 0, bits = flags[first] & ((1 << IN_SIGHT_BIT) - 1); bits; ++bit, bits >>= 1)
            if (bits & 1) add_to(served + FLAGGED_CELLS + bit, cells);
    }
    CM_UNROLL
    for (int k = 0; k < UNKNOWN_CELLS; ++k) add_to(counts + k, totals[k]);
}

CM_FN void count_marks(const Finish& f, const Stretch& s, Count* counts) {
    const unsigned* server = f.server + s.in_planes;
    const unsigned char* incomplete = f.incomplete + s.in_planes;
    int gaps = 0, partial = 0;
    CM_COMPACT
    for (int i = 0; i < s.held; ++i) gaps += incomplete[i] != 0;
    CM_COMPACT
    for (int i = 0; gaps && i < s.held; ++i) partial += (incomplete[i] != 0) & (server[i] != 0);
    add_to(counts + UNKNOWN_CELLS, gaps - partial), add_to(counts + PARTIAL_CELLS, partial);
    CM_COMPACT
    for (int m = 0; m < MOST_MARKS && f.marks[m]; ++m) {
        const unsigned char* mark = f.marks[m] + s.in_planes;
        const int also_gaps = m != f.sea;
        int cells = 0;
        CM_COMPACT
        for (int i = 0; i < s.held; ++i) cells += (mark[i] != 0) & ((server[i] != 0) | ((incomplete[i] != 0) & also_gaps));
        add_to(counts + MARKED_CELLS + m, cells);
    }
}

// `spreads` gets one entry for each layer that there is, but for the best server's, which follows from the counts.
CM_FN void tally_piece(const Finish& f, const RowPiece& piece, Count* counts, Spread* spreads) {
    const Stretch s(f, piece.row, piece.col, piece.cols);
    with_id_type(f, [&](auto none) CM_INLINE { count_runs<decltype(none)>(f, piece, s, counts); });
    count_marks(f, s, counts);
    CM_ROLLED
    for (int layer = 0; layer < LAYERS; ++layer) {
        if (!f.layers[layer] || layer == BEST_SERVER) continue;
        const auto spread = [&](auto nodata) CM_INLINE {
            *spreads++ = spread_of(static_cast<const decltype(nodata)*>(f.layers[layer]) + s.in_tile, s.held, nodata);
        };
        if (is_compiled(SECOND_SERVER) && layer == SECOND_SERVER) with_id_type(f, spread);
        else if (is_compiled(OVERLAP) && layer == OVERLAP) spread((unsigned short)NO_OVERLAP);
        else if (is_compiled(LINE_OF_SIGHT) && layer == LINE_OF_SIGHT) spread((unsigned char)NO_SIGHT);
        else spread(from_bits(0x7fc00000));
    }
}

}  // namespace CM_NAMESPACE
