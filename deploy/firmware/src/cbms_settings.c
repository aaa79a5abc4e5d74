/* The settings' defaults and ranges, as in bms_core/settings.py.
 *
 * The receive interrupt calls these, so they compare floats by their bits and leave the
 * floating-point unit alone.
 */
#include "cbms_protocol.h"

#define SIGN 0x80000000u
#define INFINITE 0x7F800000

/* A setting counts to six digits, so each limit is the last float that rounds to its bound. */
static const struct {
    cbms_single usual, lowest, highest;
} RANGES[CBMS_SETTING_COUNT] = {
    {{0.01f}, {9.9999955e-09f}, {1.000005e+08f}}, /* r_k */
    {{1e-06f}, {0.0f}, {0.010000049f}},           /* q_soc_per_s */
    {{0.0f}, {-1000.00494f}, {1000.00494f}},      /* current_offset_a */
    {{0.0f}, {0.0f}, {1000.00494f}},              /* offset_sigma_a */
    {{NAN}, {9.9999954e-05f}, {100000.5f}},       /* capacity_ah */
    {{0.0f}, {0.0f}, {100.000496f}},              /* model_error_scale */
    {{0.0f}, {0.0f}, {1.0000049f}},               /* resistance_sigma */
    {{0.0f}, {0.0f}, {1000.00494f}},              /* offset_drift_a */
};

/* An integer that sorts as the float does, with NaN beyond the infinities. */
static int32_t rank(uint32_t bits)
{
    const int32_t size = (int32_t)(bits & ~SIGN);
    return bits & SIGN ? -size : size;
}

static bool is_nan(uint32_t bits) { return (bits & ~SIGN) > INFINITE; }

static bool is_within(uint32_t bits, uint32_t lowest, uint32_t highest)
{
    return rank(lowest) <= rank(bits) && rank(bits) <= rank(highest);
}

void cbms_default_settings(cbms_settings *settings)
{
    for (unsigned k = 0; k < CBMS_SETTING_COUNT; k++) {
        settings->bits[k] = RANGES[k].usual.bits;
    }
}

unsigned cbms_first_bad_setting(const cbms_settings *settings)
{
    for (unsigned k = 0; k < CBMS_SETTING_COUNT; k++) {
        const uint32_t bits = settings->bits[k];
        const bool left_unset = is_nan(bits) && is_nan(RANGES[k].usual.bits);
        if (!left_unset && !is_within(bits, RANGES[k].lowest.bits, RANGES[k].highest.bits)) {
            return k;
        }
    }
    return CBMS_SETTING_COUNT;
}

bool cbms_is_fraction(uint32_t bits)
{
    static const cbms_single one = {1.0f};
    return is_within(bits, 0, one.bits);
}
