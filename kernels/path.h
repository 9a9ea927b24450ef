// A path is what the physics walks: GridPath for the cells of a map, ProfilePath for a list of points. Both offer
//
//   Lane, Real            the lane type, and a number that all lanes share
//   steps                 samples are numbered from 0 at the mast to `steps` at the receiver
//   stride                averages along the path take every stride-th sample
//   length_m              ground distance
//   clutter_gap           the fraction of the path within which P.1812's clutter counts as that far from the receiver
//   has(plane)
//   place(j)              where sample j lies, the same for all lanes
//   sample(plane, j)      its value, for 0 < j < steps; at_mast(plane) and at_receiver(plane) give the ends.
//                         It is linear between two posts. Walls are upright, so for BUILDINGS and CROWNS it is the
//                         highest of the posts through whose squares the path runs, within half a step of the line.
//   places(j)             like place, for a sample number in each lane
//   batch(plane, j, step, last)   a Batch of inner samples from j on; past `last` it repeats that one
//   between(plane, s)     its value a fraction s from the receiver, per lane, linear between samples
//   surrounding(kind, end, inward, usual)
//                         a Surrounding of an end, taken that fraction of the path in from it; `usual` if unknown
//   around(s, a, b)       the two inner samples on either side of a place, per lane; needs steps > 1
//   visit(plane, matters, walk)
//                         calls walk(low, high) for runs of inner samples, both ends included, from the receiver
//                         back, leaving out those for which matters(highest value, place(low), place(high)) is false
//
// A path with several lanes runs on a processor, and also offers what the radials of its mast know (radials.h):
// has_fans and visit_fans, which survey.h's `search` takes in place of visit, and bulk and from_nodes for itm.
#pragma once

#include "job.h"
#include "maths.h"

namespace CM_NAMESPACE {

enum End { MAST_END, RECEIVER_END };

// A little over a half, as many paths pass midway between two posts, where rounding would choose.
constexpr float TO_NEAREST = 0.5013f;

// The higher of at(post) for the two posts nearest to a path half a step before and after it crosses a line at `position`.
template <class V, class At>
CM_FN V highest_crossed(V position, V bearing, At at) {
    return max(at(floor(mad(bearing, V(-0.5f), position) + TO_NEAREST)), at(floor(mad(bearing, V(0.5f), position) + TO_NEAREST)));
}

// Fractions of the path from the mast (t) and to the receiver (s). A float's 1 - t is too coarse near the receiver.
template <class T>
struct Place {
    T t, s;
};

// A run of samples between two places, with the reciprocals of their t.
template <class T>
struct Span {
    Place<T> a, b;
    T a_per_t, b_per_t;
};

// Evenly spaced samples in each lane, summed up. There are none where `last` is below `first`.
template <class V>
struct Bulk {
    V first, last;
    V mean_m;    // above the mast's foot
    V moment_m;  // the sum of their heights times their numbers from the middle one
};

// Several samples of the paths at once. What the lanes share of a sample is worked out for the whole batch by one vector
// instruction, and loads run ahead of the sums that need them. With one lane, a batch is one sample.
template <class V>
struct Batch {
    using R = typename Lanes<V>::Register;
    static constexpr int count = Lanes<R>::count;
    R number;        // lane i: the number of sample i
    Place<R> at;     // lane i: its place
    V value[count];  // [i]: its value on every path
    int held;        // how many of them there are

    // With one lane it must be a constant, or a GPU keeps `value` in memory.
    CM_FN int size() const { return count == 1 ? 1 : held; }
};

// A vector's lanes in memory, from where spreading one over all lanes costs no arithmetic.
template <class V>
struct Each {
    union {
        V all;
        typename Lanes<V>::Real one[Lanes<V>::count];
    };
    CM_FN explicit Each(V values) : all(values) {}
    CM_FN auto operator[](int i) const { return one[i]; }
};

template <class V>
CM_FN int least_lane(V index) {
    auto least = lane(index, 0);
    for (int i = 1; i < Lanes<V>::count; ++i) least = min(lane(index, i), least);
    return int(least);
}

template <class V>
CM_FN int greatest_lane(V index) { return -least_lane(-index); }

template <class Path>
CM_FN typename Path::Lane sample_or_end(const Path& path, Plane plane, int j) {
    return j == 0 ? path.at_mast(plane) : j == path.steps ? path.at_receiver(plane) : path.sample(plane, j);
}

}  // namespace CM_NAMESPACE
