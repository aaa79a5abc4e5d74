/* What the example needs from your board. */
#ifndef BOARD_H
#define BOARD_H

#include "cloudbms.h"

uint32_t board_random(void);
uint32_t board_tick_ms(void);
/* Sleep until any interrupt, of which the tick is one. */
void board_wait(void);

/* The pack's readings, or CBMS_UNKNOWN. The current is the mean since the last call. */
int32_t board_current_ma(void);
int32_t board_voltage_mv(void);
int32_t board_temperature_dc(void);

/* Let the two ids through the receive filter, and enable the interrupt. */
void board_can_start(uint32_t id, uint32_t other_id);
/* Take a received data frame with an 11-bit id, or return false. */
bool board_can_read(uint32_t *id, uint8_t data[8], size_t *length);
bool board_can_has_room(void);
/* Frames must leave in the order given, whatever their ids. */
void board_can_send(const cbms_frame *frame);

/* Memory that survives a reset. */
void board_load(uint8_t *bytes, size_t length);
void board_store(const uint8_t *bytes, size_t length);
uint32_t board_seconds_since_store(void);

/* The board calls this from its CAN receive interrupt. */
void can_receive_interrupt(void);

#endif
