/* The C module as a program that firmware.py drives: a line an order, and a line an answer. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cloudbms.h"

extern const cbms_model *const linked_model;

static cbms_state bms;

static const char *word(void)
{
    const char *next = strtok(NULL, " \n");
    return next ? next : "";
}

static long long number(void) { return strtoll(word(), NULL, 10); }

/* On the heap and no larger than needed, so that the sanitizer sees a read past the end. */
static uint8_t *bytes(size_t *length)
{
    const char *hex = word();
    *length = strlen(hex) / 2;
    uint8_t *data = malloc(*length);
    for (size_t k = 0; k < *length; k++) {
        const char pair[] = {hex[2 * k], hex[2 * k + 1], '\0'};
        data[k] = (uint8_t)strtoul(pair, NULL, 16);
    }
    return data;
}

static void print_bytes(const uint8_t *data, size_t length)
{
    for (size_t k = 0; k < length; k++) {
        putchar("0123456789abcdef"[data[k] >> 4]);
        putchar("0123456789abcdef"[data[k] & 15]);
    }
}

static void print_frame(cbms_frame frame)
{
    printf("%x#", (unsigned)frame.id);
    print_bytes(frame.data, sizeof frame.data);
    putchar(' ');
}

static void init(void)
{
    const uint32_t boot_id = (uint32_t)number(), tick_ms = (uint32_t)number();
    memset(&bms, 0xA5, sizeof bms);
    cbms_init(&bms, linked_model, boot_id, tick_ms, strtof(word(), NULL));
}

static void receive(void)
{
    const uint32_t id = (uint32_t)number();
    size_t length;
    uint8_t *data = bytes(&length);
    cbms_receive(&bms, id, data, length);
    free(data);
}

static void step(void)
{
    const long long count = number();
    const uint32_t step_ms = (uint32_t)number();
    cbms_sample sample;
    sample.tick_ms = (uint32_t)number();
    sample.current_ma = (int32_t)number();
    sample.voltage_mv = (int32_t)number();
    sample.temperature_dc = (int32_t)number();
    for (long long k = 0; k < count; k++, sample.tick_ms += step_ms) {
        cbms_frame unsent;
        while (k && cbms_next_frame(&bms, &unsent)) {
        }
        cbms_step(&bms, &sample);
    }
}

static void fetch(void)
{
    cbms_frame frame;
    for (long long left = number(); left && cbms_next_frame(&bms, &frame); left--) {
        print_frame(frame);
    }
}

static void status(void)
{
    printf("%.9g %.9g %lu", (double)cbms_soc(&bms), (double)cbms_soc_sigma(&bms),
           (unsigned long)cbms_settings_version(&bms));
}

static void save(void)
{
    uint8_t saved[CBMS_SAVED_BYTES];
    cbms_save(&bms, saved);
    print_bytes(saved, sizeof saved);
}

static void restore(void)
{
    const uint32_t off_s = (uint32_t)number();
    size_t length;
    uint8_t *saved = bytes(&length);
    printf("%d", (int)cbms_restore(&bms, saved, length, off_s));
    free(saved);
}

static void cells(void)
{
    const bool voltages = strcmp(word(), "voltages") == 0;
    size_t length;
    void *counts = bytes(&length);
    const uint8_t total = (uint8_t)(length / 2);
    for (unsigned first = 0; first < total; first += CBMS_CELLS_A_FRAME) {
        print_frame(voltages ? cbms_cell_voltages_frame(counts, total, (uint8_t)first)
                             : cbms_cell_temperatures_frame(counts, total, (uint8_t)first));
    }
    free(counts);
}

static void alarms(void) { print_frame(cbms_alarms_frame((uint32_t)number())); }

static const struct {
    const char *name;
    void (*obey)(void);
    bool answers;
} ORDERS[] = {
    {"step", step, false},      {"fetch", fetch, true},   {"receive", receive, false},
    {"init", init, false},      {"status", status, true}, {"save", save, true},
    {"restore", restore, true}, {"cells", cells, true},   {"alarms", alarms, true},
};

int main(void)
{
    char line[2048];
    while (fgets(line, sizeof line, stdin)) {
        const char *name = strtok(line, " \n");
        size_t k = 0;
        while (strcmp(name, ORDERS[k].name) != 0) {
            if (++k == sizeof ORDERS / sizeof *ORDERS) {
                return EXIT_FAILURE;
            }
        }
        ORDERS[k].obey();
        if (ORDERS[k].answers) {
            putchar('\n');
            fflush(stdout);
        }
    }
    return EXIT_SUCCESS;
}
