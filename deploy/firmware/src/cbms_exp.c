/* The C library's expf is several times the size, sets errno, and in some libraries computes in
 * double precision. This one is right to two units in the last place. */
#include "cbms_math.h"

#define LOG2_E 1.44269504f
/* ln 2 in two parts, the first so short that its multiples are exact. */
#define LN2_HIGH 0.693359375f
#define LN2_LOW (-2.12194440e-4f)

float cbms_exp(float x)
{
    if (!(x > -87.0f)) {
        return 0.0f;
    }
    /* e^x = 2^k e^r, where r is within ln 2 / 2 of zero. 127 is the bias of a float's exponent. */
    const uint32_t biased = (uint32_t)(x * LOG2_E + 127.5f);
    const float k = (float)biased - 127.0f;
    const float r = x - k * LN2_HIGH - k * LN2_LOW;
    float series = 1.0f;
    for (unsigned n = 7; n > 0; n--) {
        series = 1.0f + series * r / (float)n;
    }
    return series * bits_float(biased << 23);
}
