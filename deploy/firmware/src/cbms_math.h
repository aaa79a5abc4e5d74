/* Single-precision helpers, for use inside the module. */
#ifndef CBMS_MATH_H
#define CBMS_MATH_H

#include <math.h>
#include <stdint.h>

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "cloudbms needs NaN and exact rounding: build it without -ffast-math"
#endif

#define CBMS_STATIC_ASSERT(name, condition) typedef char cbms_assert_##name[(condition) ? 1 : -1]

typedef union {
    float value;
    uint32_t bits;
} cbms_single;

static inline uint32_t float_bits(float value) { return (cbms_single){.value = value}.bits; }
static inline float bits_float(uint32_t bits) { return (cbms_single){.bits = bits}.value; }

static inline float min_of(float a, float b) { return a < b ? a : b; }
static inline float max_of(float a, float b) { return a > b ? a : b; }
static inline float squared(float value) { return value * value; }

/* NaN gives `low`. */
static inline float clamp(float value, float low, float high)
{
    return min_of(max_of(value, low), high);
}

/* For x up to 88. */
float cbms_exp(float x);

#endif
