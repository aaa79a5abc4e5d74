/* A board for the example. It runs for two seconds of its own time, with its CAN bus on the
 * standard streams and its memory in the file "saved". */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "board.h"

#define START_MS (UINT32_MAX - 500)

static uint32_t elapsed_ms;
static unsigned free_mailboxes;

uint32_t board_random(void) { return 7; }
uint32_t board_tick_ms(void) { return START_MS + elapsed_ms; }
int32_t board_current_ma(void) { return 12000; }
int32_t board_voltage_mv(void) { return 61000; }
int32_t board_temperature_dc(void) { return CBMS_UNKNOWN; }
uint32_t board_seconds_since_store(void) { return 60; }
bool board_can_has_room(void) { return free_mailboxes > 0; }
void board_can_start(uint32_t id, uint32_t other_id) { (void)id, (void)other_id; }

void board_wait(void)
{
    free_mailboxes = 3;
    if (++elapsed_ms == 1050) {
        can_receive_interrupt();
    } else if (elapsed_ms == 2050) {
        exit(EXIT_SUCCESS);
    }
}

bool board_can_read(uint32_t *id, uint8_t data[8], size_t *length)
{
    *id = CBMS_ID_COMMAND;
    *length = fread(data, 1, 8, stdin);
    return *length > 0;
}

void board_can_send(const cbms_frame *frame)
{
    free_mailboxes--;
    fwrite(frame, sizeof *frame, 1, stdout);
}

void board_load(uint8_t *bytes, size_t length)
{
    FILE *file = fopen("saved", "rb");
    if (!file || fread(bytes, 1, length, file) != length) {
        memset(bytes, 0xFF, length);
    }
    if (file) {
        fclose(file);
    }
}

void board_store(const uint8_t *bytes, size_t length)
{
    FILE *file = fopen("saved", "wb");
    fwrite(bytes, 1, length, file);
    fclose(file);
}
