// What Python hands to the kernels. covermap/backends/structs.py reads the fields of these structs from here.
#pragma once

#include "lanes.h"

namespace CM_NAMESPACE {

// Stands for unknown terrain. It tops every horizon, so no skipping can hide it.
constexpr float UNKNOWN_M = 1e30f;
constexpr float KNOWN_BELOW_M = 1e15f;
constexpr float NO_BUILDING_M = -1e5f;  // below every ray. Where the buildings are not known, it is up to twice as far.

constexpr int ZONES = 8;  // a receiver's surroundings: the four environments, forest, and Settings::known_zone
constexpr int LEVELS = 3;  // of the pyramid of block maxima

// The rasters that a path can be sampled from.
enum Plane {
    GROUND,     // height above sea level
    CANOPY,     // the ground with its trees
    CLUTTER,    // the same with the land cover's buildings, where the real ones are not known
    BUILDINGS,  // the roofs of those that are, above sea level; NO_BUILDING_M elsewhere
    CROWNS,     // likewise the tops of trees that are known one by one. Only the clearance reads it.
    SEA,        // 1 at sea, 0.5 on coastal land, 0 inland
    FOLIAGE,    // dB per metre inside the canopy
    PLANES
};

// What lies around a place, averaged over some hundreds of metres.
enum Surrounding {
    BUILT_UP,  // the share of the ground
    ROOFS,     // the mean height of the buildings, with open ground as 0
    WATER,     // the share of the ground
    TREES,     // the share of the ground
    SURROUNDINGS
};

// Which kernel walks a mast's paths.
enum Family { RULE, ITM, P1812, DEFAULT_RULE, P1546 };

enum Law { LOG_LINEAR, EXTENDED_HATA, TWO_RAY, BREAKPOINT, WALFISCH_IKEGAMI, TWO_SLOPE, OVER_TOPS };
enum HeightRule { MAST_HEIGHT, EFFECTIVE_HEIGHT, SLOPE_HEIGHT, HIGHER_END };
enum Diffraction {
    NO_DIFFRACTION, DELTA_BULLINGTON, BULLINGTON, CLASSIC_BULLINGTON,
    KNIFE_EDGE, DEYGOUT, EPSTEIN_PETERSON, ROUNDED, ITU_TERRAIN
};
enum Foliage { NO_FOLIAGE, SATURATING, POWER_LAW, BY_CLASS };
enum InBuilding { INDOORS, ON_ROOF, AS_A_MAST };  // where a receiver is whose place has one

// Facts about a cell's best path. All but the last say that a parameter was outside its model's range.
enum Flag {
    DISTANCE_FLAG = 1,
    MAST_HEIGHT_FLAG = 2,
    FREQUENCY_FLAG = 4,
    RECEIVER_HEIGHT_FLAG = 8,
    FOLIAGE_DEPTH_FLAG = 16,
    FOLIAGE_FREQUENCY_FLAG = 32,
    PATH_FLAG = 64,
    LINE_OF_SIGHT_FLAG = 128
};

// Whose path to a cell leaves the known terrain.
enum Gap { SERVER_GAP = 1, INTERFERER_GAP = 2 };

// One plane, twice: [0] row by row and [1] column by column, so that neighbouring paths read neighbouring posts.
struct Surface {
    const float* posts[2];        // null where the job has no such plane
    const float* maxima[2][LEVELS];  // null turns skipping off
};

struct Settings {
    float earth_radius_m;  // effective
    int diffraction;
    float diffraction_weight;
    int foliage;
    int in_building;
    int known_zone;  // with terminal clutter, the zone among known buildings, which has none; else 0
    float sea_fraction;
    float itm_refractivity;  // at sea level
    float intercept_db, slope_db;
    float clutter_db, built_up_db;     // of the default rule
    int second_rule;                   // rule_version 2: slopes lift an antenna out of trees, and clutter never fades
    float surroundings[SURROUNDINGS];  // where there is no land cover
    float level_slope;                 // Lee's slope of the ground counts as level up to this
    float rx_height_m[ZONES];
    float class_zone[256];
    float class_offset_db[256];
    const float* curves;  // of ITU-R P.1546, for the masts that use it
};

// Antennas at one place and height: one walk serves them all.
struct Mast {
    int row, col;                  // the nearest cell of the scene
    int post_row, post_col;        // the nearest post
    float row_offset, col_offset;  // from that, in whole 1024ths of a step, which floats add exactly
    int node_row, node_col;        // a node of the surroundings
    float node_row_offset, node_col_offset;  // from that, in nodes
    int reach;                               // no cell within the radius is more rows or columns away
    int family;
    float lat, ground_m, height_m, radius_m;
    float east_m[5], north_m[5];  // true offset of a post, as coefficients of col, row, col^2, col row, row^2
    float longest_wavelength_m;
    int needs_slope;
    int reciprocal;  // its model is the default rule, which treats both ends alike
    int first_carrier, carriers;
};

// A mast's sectors that share model and frequency, and so their path loss.
struct Carrier {
    int law, height_rule;
    float frequency_mhz, wavelength_m;
    float free_space_db;    // at 1 km
    float zoned[4][ZONES];  // the law's coefficients that depend on the receiver's surroundings
    float shared[24];       // and those that do not
    float admittance[2];    // ITU-R P.526's K for a radius of 1 km: land, sea
    float cube_root_ghz;
    float foliage[4];
    int holds_clutter;  // its loss beyond free space includes that of a town's buildings
    float entry_db;     // into a known building
    int has_added;  // any of these losses, which added.h puts on top of every family's
    float gas_db_per_km, rain_db_per_km, rain_scale, terminal_clutter_db[ZONES];
    float distance_km[2], height_m[2], foliage_depth_m;  // the models' ranges
    int flags;                                           // ranges that are exceeded on every path
    int first_sector, sectors;
};

struct Sector {
    unsigned id;
    int channel;      // its first plane in Cells::channels, or -1
    int group;        // which of the results it adds to
    float level_dbm;  // the signal at the peak of the beam for no path loss
    float overlap_dbm;  // from this level on it counts in Cells::overlap
    float radius_m;     // it serves this far
    float reach_m;      // and interferes this far
    float rim_m;        // the last cells within that begin here
    float load;         // the share of its power that interferes
    float azimuth_deg, azimuth_sin, azimuth_cos;
    float tilt_sin, tilt_cos;  // mechanical
    float electrical_tilt_deg;
    float horizontal_db, vertical_db;  // per square degree off the beam; 0 for no pattern in that plane
    float floor_db;
    int pattern;  // where its measured cuts begin in Job::patterns, or -1
};

// The running result over a window of the scene. Planes after `incomplete` may be null.
// Each plane is there once for each group of sectors, end to end.
struct Cells {
    int row, col, rows, cols;
    int loaded;  // whether `channels` has all four planes
    float second_from_dbm;  // a second strongest signal below this need not be right
    float* signal_dbm;  // starts at minus infinity
    unsigned* server;
    unsigned char* flags;
    unsigned char* incomplete;  // bits of Gap
    float* path_loss_db;
    float* elevation_slope;  // tangent of the angle at which the server's ray leaves its mast
    float* second_dbm;
    unsigned* second_server;
    unsigned* overlap;
    // [channel][plane][cell], mW: the strongest sector that may serve, and the sum of the others times their loads.
    // Where loads are not all 1, also that strongest times its load, and the sum of the others at full load.
    float* channels;
    float* rim_mw;  // the strongest interferer whose reach ends at this cell, times its load
    unsigned* rim_server;
};

struct Job {
    int rows, cols;  // posts of the scene, which holds every path with two cells to spare
    int spacing;     // posts from one cell's centre to the next; the first post is the first cell's centre
    int longest_stride;
    float clutter_gap;  // in posts: see path.h
    int node_rows, node_cols;
    float nodes_per_post;
    Surface surfaces[PLANES];
    const unsigned char* classes;              // of the cells; null for class 0 everywhere
    const float* surroundings[SURROUNDINGS];  // on a coarse grid of nodes; null for that of Settings everywhere
    const float* turned_surroundings[SURROUNDINGS];  // the same column by column, for a processor
    const Mast* masts;
    const Carrier* carriers;
    const Sector* sectors;
    const float* patterns;
    Settings settings;
    Cells cells;
};

}  // namespace CM_NAMESPACE
