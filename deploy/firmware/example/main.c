#include "board.h"
#include "cloudbms.h"
#include "pack_model.h" /* bms-cloud export-c model.json -o pack_model.h */

#define SAMPLE_EVERY_MS 100u
#define SAVE_EVERY_MS 600000u

static cbms_state bms;

void can_receive_interrupt(void)
{
    uint32_t id;
    uint8_t data[8];
    size_t length;
    while (board_can_read(&id, data, &length)) {
        cbms_receive(&bms, id, data, length);
    }
}

int main(void)
{
    uint8_t saved[CBMS_SAVED_BYTES];
    uint32_t sampled_ms = board_tick_ms(), saved_ms = sampled_ms;

    cbms_init(&bms, &pack_model, board_random(), sampled_ms, CBMS_SOC_UNKNOWN);
    board_load(saved, sizeof saved);
    /* If this is refused, the filter starts from the first voltage. */
    (void)cbms_restore(&bms, saved, sizeof saved, board_seconds_since_store());
    uint32_t saved_version = cbms_settings_version(&bms);
    board_can_start(CBMS_ID_COMMAND, CBMS_ID_REQUEST);

    for (;;) {
        const uint32_t now_ms = board_tick_ms();
        if (now_ms - sampled_ms >= SAMPLE_EVERY_MS) {
            const cbms_sample sample = {now_ms, board_current_ma(), board_voltage_mv(),
                                        board_temperature_dc()};
            cbms_step(&bms, &sample);
            sampled_ms = now_ms;
        }

        cbms_frame frame;
        while (board_can_has_room() && cbms_next_frame(&bms, &frame)) {
            board_can_send(&frame);
        }

        if (now_ms - saved_ms >= SAVE_EVERY_MS || cbms_settings_version(&bms) != saved_version) {
            cbms_save(&bms, saved);
            board_store(saved, sizeof saved);
            saved_ms = now_ms;
            saved_version = cbms_settings_version(&bms);
        }
        board_wait();
    }
}
