/* The layout of each frame that the master sends. */
#include "cbms_protocol.h"

#define CURRENT_UNKNOWN INT32_C(-0x800000)
#define VOLTAGE_UNKNOWN INT32_C(0x1FFFFF)
#define LOWEST_TEMPERATURE_DC (-500)
#define TEMPERATURE_UNKNOWN 1547
#define COUNTER_MASK UINT32_C(0x3FF)
#define LONG_STEP UINT32_C(0x400)
#define TIME_MASK UINT32_C(0xFFFFF)
#define SOC_SCALE 1e5f

static void fill(cbms_frame *frame, uint16_t id, uint32_t low, uint32_t high)
{
    frame->id = id;
    cbms_put32(frame->data, low);
    cbms_put32(frame->data + 4, high);
}

static int32_t within(int32_t count, int32_t lowest, int32_t highest)
{
    return lowest <= count && count <= highest ? count : CBMS_UNKNOWN;
}

cbms_sample cbms_carried(const cbms_sample *sample)
{
    return (cbms_sample){
        sample->tick_ms,
        within(sample->current_ma, CURRENT_UNKNOWN + 1, -CURRENT_UNKNOWN - 1),
        within(sample->voltage_mv, 0, VOLTAGE_UNKNOWN - 1),
        within(sample->temperature_dc, LOWEST_TEMPERATURE_DC, TEMPERATURE_UNKNOWN - 1),
    };
}

static int32_t known_or(int32_t count, int32_t unknown)
{
    return count == CBMS_UNKNOWN ? unknown : count;
}

void cbms_measurement_frame(cbms_frame *frame, uint32_t number, const cbms_sample *carried)
{
    const uint32_t current = (uint32_t)known_or(carried->current_ma, CURRENT_UNKNOWN);
    const uint32_t voltage = (uint32_t)known_or(carried->voltage_mv, VOLTAGE_UNKNOWN);
    const uint32_t temperature =
        (uint32_t)(known_or(carried->temperature_dc, TEMPERATURE_UNKNOWN) - LOWEST_TEMPERATURE_DC);
    fill(frame, ID_MEASUREMENT, (number & 0xFF) | current << 8, voltage | temperature << 21);
}

/* The filter keeps its SOC from 0 to 1 and its sigma to 0.5, so both fit. */
void cbms_estimate_frame(cbms_frame *frame, uint32_t number, uint32_t time_ms, uint32_t step_ms,
                         float soc, float soc_sigma)
{
    const uint32_t soc_count = (uint32_t)(soc * SOC_SCALE + 0.5f);
    const uint32_t sigma_count = (uint32_t)(soc_sigma * SOC_SCALE + 0.5f);
    const uint32_t low = (number & COUNTER_MASK) | (step_ms > TIME_MASK ? LONG_STEP : 0) |
                         (time_ms & TIME_MASK) << 11 | soc_count << 31;
    fill(frame, ID_ESTIMATE, low, soc_count >> 1 | sigma_count << 16);
}

void cbms_item_frame(cbms_frame *frame, unsigned item, uint64_t value)
{
    fill(frame, ID_REPORT, item | (uint32_t)value << 8, (uint32_t)(value >> 24));
}

void cbms_rejection_frame(cbms_frame *frame, const cbms_rejection *rejection)
{
    fill(frame, ID_REJECTION, rejection->version,
         rejection->cause | (uint32_t)rejection->item << 8);
}

static cbms_frame cells_frame(uint16_t id, const uint16_t *cells, uint8_t total, uint8_t first,
                              uint16_t unknown)
{
    uint32_t counts[CBMS_CELLS_A_FRAME];
    cbms_frame frame;
    for (unsigned k = 0; k < CBMS_CELLS_A_FRAME; k++) {
        counts[k] = first + k < total ? cells[first + k] : unknown;
    }
    fill(&frame, id, first | (uint32_t)total << 8 | counts[0] << 16, counts[1] | counts[2] << 16);
    return frame;
}

cbms_frame cbms_cell_temperatures_frame(const int16_t *cells_dc, uint8_t total, uint8_t first)
{
    return cells_frame(ID_CELL_TEMPERATURES, (const uint16_t *)cells_dc, total, first,
                       (uint16_t)CBMS_CELL_TEMPERATURE_UNKNOWN);
}

cbms_frame cbms_cell_voltages_frame(const uint16_t *cells_mv, uint8_t total, uint8_t first)
{
    return cells_frame(ID_CELL_VOLTAGES, cells_mv, total, first, CBMS_CELL_VOLTAGE_UNKNOWN);
}

cbms_frame cbms_alarms_frame(uint32_t alarms)
{
    cbms_frame frame;
    fill(&frame, ID_ALARMS, alarms, 0);
    return frame;
}
